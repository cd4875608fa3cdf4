"""Everything that a check of a table can find, and what follows from each. The checks themselves only name a topic.

- If there is one right treatment, it is applied, and a note says so.
- If the result would change and only the user can know, the command stops and asks, before it fits or writes anything.
- A limit that no answer could lift is a warning.
"""

from enum import Enum

NOTE, ASK, WARN = "note", "ask", "warn"

_KNOWN_IN_TIME = "Is it known when the decision is made?"
_SAME_PATIENT = "Are rows with the same number always one patient's?"


class Topic(Enum):
    """What follows, a phrase for the doubt, the question, and the reply to it that lets the column stand as it is.

    A saved model holds the names of the topics that were accepted, so a topic must not be renamed.
    """

    def __init__(self, follows: str, doubt: str, question: str = "", accepting: str = "no") -> None:
        self.follows, self.doubt, self.question, self.accepting = follows, doubt, question, accepting

    # Leaks
    LEAK = ASK, "a possible leak", _KNOWN_IN_TIME, "yes"
    SECOND_OUTCOME = ASK, "a possible second outcome", _KNOWN_IN_TIME, "yes"
    FOLLOW_UP = ASK, "a possible time of follow-up", "Is it a time of follow-up?"

    # The outcome and the design
    TARGET_NAME = ASK, "other columns of its name", "Is the first of them the outcome?", "yes"
    UNNAMED_LABELS = ASK, "labels that were not named", "Does one of them mean that the outcome is unknown?"
    EVENT_LABEL = ASK, "another coding of the event", "Is that the event here?", "yes"
    COMPETING_LABEL = ASK, "a possible competing label", "Is one a competing event, such as death from another cause?"
    ENDING = ASK, "a possible competing event", "Does it end the follow-up?"
    CENSORING = ASK, "follow-up that may have ended early", "Is it this outcome's time of follow-up?"
    LATE_ENTRY = ASK, "possible late entry", "Is it the time at which each patient joined?"
    SAMPLING = ASK, "a possible case-control sample", "Were cases and controls sampled separately?"
    DIRECTION = ASK, "an effect against the stated direction", "Is the stated direction right for this coding?", "yes"

    # Patients
    SITES = ASK, "patients that look like sites or codes", "Are they something other than patients?"
    NUMBERING = ASK, "numbers that recur across sites", _SAME_PATIENT, "yes"
    GUESSED_PATIENTS = ASK, "not being known to name patients", "Does it name the patient?", "yes"
    PART_OF_NAME = ASK, "being only a part of the patient's name", _SAME_PATIENT, "yes"

    # A column's values
    MISSING_CODE = ASK, "a possible code for a missing value", "Does that stand for a missing value?"
    SHARED_CODE = ASK, "a code for a missing value among its values", "Does it mean a missing value here too?", "yes"
    NONE = ASK, "'none' among its numbers", "Does it mean zero?"
    OUTLIER = ASK, "values far from the rest", "Is that a typing error, or another unit?"

    # A column's kind
    CODES = ASK, "numbers that may be codes", "Are they codes?"
    IDENTIFIERS = ASK, "numbers that may be identifiers", "Are they identifiers?"
    CHOICES = ASK, "lists of choices that may be decimals", "Is it a decimal number?"
    WORDS = ASK, "words among its numbers", "Does that stand for a missing value?"
    TICKS = ASK, "ticks that were left out", "Does an empty cell mean no?"
    PAIRS = ASK, "pairs of numbers that were left out", "Should the model use them?"
    MANY_CODES = ASK, "many codes that were left out", "Should the model use them?"
    OTHER_ROWS = ASK, "values only in rows with no outcome", "Should the model use it?"

    # Another table for a model
    UNIT = ASK, "values unlike those that the model learned from", "Is that another unit, or a mistake?"
    EMPTY = ASK, "being empty", "Was it really not measured?", "yes"
    NEW_LEVEL = ASK, "categories that the model has not seen", "Is that a mistake, or a missing value?"
    TIME_UNIT = ASK, "times unlike those of the model's own table", "Are they in another unit?"
    NO_COMPETING = ASK, "having no competing events", "Did any patient here have one?"
    SHORT_FOLLOW_UP = ASK, "follow-up that may bias the figures", "Can the follow-up be completed?"
    SHARED_PATIENTS = ASK, "patients who may be the model's own", "Are they the same patients?"

    SPELLINGS = NOTE, "spellings that are read as one category"
    PATIENTS = NOTE, "rows that are kept together as one patient's"
    RARE_VALUES = NOTE, "few values that recur"
    STAND_IN = NOTE, "new categories that count as known ones"
    IMPUTED = NOTE, "new missing values"

    LEFT_OUT = WARN, "nothing that a model can use"
    LIMIT = WARN, "a limit of the data"
