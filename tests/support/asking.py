"""Taking a command's questions apart, as a user does who pastes an answer."""

import re
import shlex


def questions_in(error):
    """The numbered questions in a command's error. There are none if it stopped for another reason."""
    return re.split(r"\n\d+\. ", error.strip())[1:] if re.match(r"Error: \d+ questions? about", error) else []


def answers_to(question):
    """Each answer's reply (yes, no or or) and its flags. An answer that no flag gives has its words instead."""
    answers = []
    for reply, words in re.findall(r"(?:^ {5}| {6})(yes|no|or): +(.*?)(?= {6}|$)", question, re.MULTILINE):
        flags = re.sub(r" \(.*\)$| in (its )?place.*", "", words)
        answers.append((reply, shlex.split(flags) if flags.startswith("--") else words))
    return answers


def first_answer(question):
    return answers_to(question)[0][1]
