"""Guessing what a column holds from its name, such as `patient_id` or `days_to_death`.

The callers weigh these guesses against the column's cells. Most of the patterns are English words.
"""

import re

_NUMBER = r"(id|identifier|no|nr|nbr|num|number|nummer|code|key)"
_PERSON = r"(patient(en)?|paciente|paziente|subject|subj|participant|proband)"
_PATIENT = re.compile(
    rf"(.* )?({_PERSON}|pat|pt|person|individual|respondent) ?{_NUMBER}|{_PERSON}|(id|no|nr|num|number) {_PERSON}"
    rf"|(.* )?({_PERSON}|child|infant|animal|mouse|donor|client|member) ?id( .*)?"
    rf"|(.* )?(nhs|chi|medical record|social security|health card) ?{_NUMBER}|(.* )?(mrn|ssn)( .*)?|usubjid|seqn"
)
_PERHAPS_PATIENT = re.compile(rf"id|pid|identifier|(record|case|study|chart) ?{_NUMBER}|hospital (no|nr|num|number)")
_RECORD = (
    r"(patient|pat|pt|subject|subj|participant|record|case|sample|study|row|serial|encounter|visit|chart|hospital)"
)
_IDENTIFIER = re.compile(
    rf"(.* )?(id|pid|mrn|uuid|ssn|identifier)( .*)?|{_RECORD} ?(id|no|nr|num|number|code)?|index|no|nr|"
    r"row ?names?|unnamed \d+|index level \d+"
)
_PLACE = r"(site|centre|center|hospital|clinic|ward|region|county|country|state|practice|provider|doctor|surgeon)"
_CODE = re.compile(
    rf"(.* )?(codes?|zip|zipcode|postcode|plz|cpt|drg|snomed|loinc|icd|dx|diag|diagnosis|race|ethnicity|religion|"
    rf"occupation|marital( status)?|{_PLACE})( ?\d+)?|(.* )?icd ?(9|10|11)( .*)?"
)
_QUANTITY = re.compile(
    r"(.* )?(age|years?|months?|weeks?|days?|hours?|minutes?|time|duration|weight|height|bmi|count|score|level|dose|"
    r"cost|charges?|income|salary|price|amount|total|load|platelets?|volume|rate|pressure|"
    r"n(?= )|(num|number|no) of)( .*)?"
)
_SPAN = r"(time|days?|weeks?|months?|years?|yrs|duration|length|period)"
_ENDPOINT = r"(follow ?up|fu|surv|survival|os|pfs|dfs|rfs|rec|recurrence|relapse|death|event|censor|censoring)"
_FOLLOW_UP = re.compile(
    rf"time( (in )?{_SPAN})?|tte|t? ?stop|lenfol|survival|follow ?up|(.* )?{_ENDPOINT} ?{_SPAN}( .*)?|"
    rf"(.* )?{_SPAN} ?(to|until|of) ?(last )?({_ENDPOINT}|contact)( .*)?"
)
_PERHAPS_FOLLOW_UP = re.compile(
    rf"(.* )?({_SPAN}|{_ENDPOINT}|[a-z]{{1,4}}time|efs|dss|mfs|tt[prf]|t|mos?|los)( ?\d+| .*)?"
)
_BASELINE = re.compile(
    r"\b(age|aged|old|symptom|sympt?|onset|since|before|prior|previous|past|history|illness|disease(?! free)|diabet|"
    r"smok|pack|educ|school|gestation|employ|sleep|exercise|wait|delay|door|prothrombin|thromboplastin|clotting|"
    r"bleeding|reaction|per\b|score|count|level|dose|rate|index|weight|height|volume|pressure|income|percent)"
)
_CENSORING = re.compile(r"(.* )?(is|os|pfs|dfs|rfs)?(cnsr|cens|censor|censored|censoring|censure)\d*( .*)?")
_ENDING = re.compile(
    r"(?!.*\b(family|fam|father|mother|parent|parental|sibling|history|prior|previous|risk)\b)"
    r"(.* )?(died|dead|death|deceased)( .*)?"
)
_CALENDAR_YEAR = re.compile(r"(.* )?(year|yr)( .*)?")
_DATE = re.compile(r"(.* )?(date|dob|birthdate|datetime|timestamp)( .*)?")
_AS_OF_DATE = re.compile(r"(?!date ).+ (at|on|to|by|since|from|until|before|after|of)( .+)? date( .*)?")


def words(name: str) -> str:
    """Split a name into lower-case words, so that `PatientID` and `patient_id` both become `patient id`."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()


def suggests_patient(name: str) -> bool:
    return bool(_PATIENT.fullmatch(words(name))) and not suggests_quantity(name)


def weakly_suggests_patient(name: str) -> bool:
    """Whether the name, such as `id` or `record_no`, means the patient when no other column clearly does."""
    return bool(_PERHAPS_PATIENT.fullmatch(words(name)))


def suggests_identifier(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(words(name))) or suggests_patient(name) or weakly_suggests_patient(name)


def is_ambiguous(name: str) -> bool:
    """Whether a name like an identifier's has another meaning: prothrombin time, nitric oxide, an index or a place."""
    return words(name) in ("pt", "no", "index", "hospital")


def suggests_number(name: str) -> bool:
    """Whether the name suggests a reference number, such as `account_no`."""
    pattern = rf".+ ({_NUMBER}|ref|reference)|\w+(nummer|number)"
    return bool(re.fullmatch(pattern, words(name))) and not suggests_quantity(name)


def suggests_place_or_visit(name: str) -> bool:
    return bool(re.fullmatch(rf"(.* )?({_PLACE}|room|bed|visit|type|source|disposition)( {_NUMBER})?", words(name)))


def suggests_ending(name: str) -> bool:
    return bool(_ENDING.fullmatch(words(name)))


def suggests_code(name: str) -> bool:
    return bool(_CODE.fullmatch(words(name))) and not suggests_quantity(name) and not re.match("num|no ", words(name))


def suggests_quantity(name: str) -> bool:
    return bool(_QUANTITY.fullmatch(words(name)))


def suggests_follow_up(name: str) -> bool:
    """Whether the name means a time to an event or to censoring, such as `futime`, `os_months` or `days_to_death`."""
    return bool(_FOLLOW_UP.fullmatch(words(name)))


def weakly_suggests_follow_up(name: str) -> bool:
    """Whether the name mentions any span of time or any endpoint, such as `OS`, `dtime` or `months`."""
    return bool(_PERHAPS_FOLLOW_UP.fullmatch(words(name)))


def suggests_baseline(name: str) -> bool:
    """Whether the name suggests something known at baseline, such as a duration of symptoms or a measurement."""
    return bool(_BASELINE.search(words(name)))


def suggests_censoring(name: str) -> bool:
    """Whether the name suggests a censoring indicator. In `CNSR` 1 means censored, but in `cens` often the event."""
    return bool(_CENSORING.fullmatch(words(name)))


def weakly_suggests_calendar_year(name: str) -> bool:
    return bool(_CALENDAR_YEAR.fullmatch(words(name)))


def suggests_place(name: str) -> bool:
    return bool(re.fullmatch(rf"(.* )?{_PLACE}( {_NUMBER}| name)?", words(name)))


def suggests_date(name: str) -> bool:
    """Whether the name suggests a date. Names that only refer to one, such as `age_at_index_date`, do not count."""
    return bool(_DATE.fullmatch(words(name))) and not _AS_OF_DATE.fullmatch(words(name))
