import pytest

from studies_on_disk import Project


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The tiny study, run to its end in a folder with an awkward name. Tests change copies of it only."""
    project = Project.make(tmp_path_factory.mktemp("study") / """it's a "study" $HOME""")
    project.printed = project.watched("-j2")
    return project


@pytest.fixture
def project(finished, tmp_path):
    return finished.copy(tmp_path / "copy")
