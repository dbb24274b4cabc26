import subprocess
import sys
from pathlib import Path


def test_ctrl_c_within_an_import_ends_with_status_130():
    Path("interrupted.py").write_text(
        "from nmri.cli import main\n"
        "main.app = lambda: exec('raise KeyboardInterrupt')  # as in making a dataclass\n"
        "main.main()\n"
    )
    assert subprocess.run([sys.executable, "-m", "interrupted"]).returncode == 130
