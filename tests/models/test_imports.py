import subprocess
import sys


def test_importing_the_models_leaves_out_the_slow_libraries():
    code = "import sys, subs_platform.registry; print({'scipy.stats', 'statsmodels'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"
