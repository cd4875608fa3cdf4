"""`python -m pvf.workflow.steps REQUEST`, where the JSON request names a function here and gives its arguments."""

import json
import sys
from importlib import import_module
from pathlib import Path

from pvf.errors import reported
from pvf.workflow.paths import Paths

if __name__ == "__main__":
    request = json.loads(sys.argv[1])
    stage, function = request["step"].split(".")
    with reported():
        getattr(import_module(f"{__package__}.{stage}"), function)(
            Paths(Path(request["results"])), **request["arguments"]
        )
