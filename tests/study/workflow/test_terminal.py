"""What `pvf run` shows."""

import html
import io
import re
import threading
from pathlib import Path

import pytest

from pvf._utils.files import printable
from pvf.study.config.model import Config
from pvf.study.sweep.chunks import Source
from pvf.study.sweep.job import Job
from pvf.study.sweep.plan import make_plan
from pvf.study.workflow.meter import Meter
from studies_on_disk import Project


def test_a_whole_run_is_short_and_ends_with_the_reports_answer(finished):
    lines = finished.printed.splitlines()
    assert len(lines) < 30
    assert "[##########] 10 of 10 chunks" in lines
    opening = (finished.results / "report.html").read_text().partition("<figure>")[0]
    answer = re.findall("<(?:p|li)>(.*?)</", opening)
    assert len(answer) == 5
    assert lines[-8:-3] == [html.unescape(sentence) for sentence in answer]
    assert "my cohort" in answer[0]
    assert lines[-1].endswith(f"Open {finished.results / 'report.html'}")
    log = Path(re.search("The full log is (.*)", finished.printed)[1]).read_text()
    assert "Building DAG" in log
    assert "(100%) done" in log


def test_a_failed_jobs_error_is_shown_in_full(tmp_path):
    project = Project.make(tmp_path, {"real": None})
    project.edit(
        "src/pvf/study/sweep/compute_synthetic.py", "    run = run_batched\n", "    run = {}['no such thing']\n"
    )
    printed = project.watched("-j1", ok=False)
    assert "Error in rule sweep" in printed
    assert "KeyError: 'no such thing'" in printed
    assert "Building DAG" not in printed


def test_a_fault_in_the_config_is_shown(tmp_path):
    assert "Did you mean 'seed'" in Project.make(tmp_path, {"sed": 1}).watched("-j1", ok=False)


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_time_left_follows_the_pace_since_the_first_shard(tmp_path):
    grid = {"sizes": [50], "separations": [1], "repetitions": 10_000}
    chunks = make_plan(Config.parse({"real": None, "synthetic": grid})).synthetic.missing(tmp_path)
    (tmp_path / chunks[0].path.parent).mkdir(parents=True)
    (tmp_path / "log").write_text("1 of 9 steps (11%) done\n2 of 9 steps (22%) done\n3 of")
    meter = Meter([Job(str(tmp_path), Source(), chunks)], tmp_path / "log", Terminal())
    assert meter.measure(0).time_left == ""
    for count, now in ((1, 5000), (4, 5060)):  # after a long wait in a queue, three more in a minute
        for chunk in chunks[:count]:
            (tmp_path / chunk.path).touch()
        state = meter.measure(now)
    assert (state.chunks, state.share, state.steps) == (4, pytest.approx(0.4), (2, 9))
    assert state.time_left == "about 0:02:00 left"

    ended = threading.Event()
    ended.set()
    meter.show_until(ended)
    assert re.search(r"Chunks .*4 of 10 .*left.*Jobs .*2 of 9", meter.terminal.getvalue(), re.DOTALL)


@pytest.mark.parametrize("screen", [Terminal, io.StringIO])
def test_why_a_job_waits_is_passed_on_once(tmp_path, screen):
    (tmp_path / "log").write_text("Select jobs to execute...\nSLURM: job 7 is [held].\n")
    meter, ended = Meter([], tmp_path / "log", screen()), threading.Event()
    ended.set()
    for _ in range(2):
        meter.show_until(ended)
    assert meter.terminal.getvalue().count("SLURM: job 7 is [held].") == 1
    assert "Select" not in meter.terminal.getvalue()


def test_a_tables_text_cannot_send_escape_codes_to_the_terminal():
    assert printable("Größe\x1b[2J\n") == r"Größe\x1b[2J\n"


def test_a_label_redraws_only_its_figures_and_letters_that_the_font_lacks_are_named(project):
    before = project.figures()
    printed = project.configure({"figures": {"labels": {"NA": "病 Łódź"}}}).watched("-j2")
    assert "font lacks '病', so" in printed
    redrawn = {name for name, time in project.figures().items() if time != before[name]}
    assert redrawn == {name for name in before if name.startswith(("answer", "real_NA_"))}
    assert "font lacks" not in project.configure({}).watched("-j2")
