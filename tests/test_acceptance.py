import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize("folder", ["rules", "records", "input", "grammar", "evaluators", "values", "jobs"])
def test_the_acceptance_cases_pass_through_the_command(shared, folder):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = [sys.executable, shared / "acceptance" / "run", shared / "acceptance" / folder]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
