import duckdb
import pytest
from click.testing import CliRunner

from subs_assets import running
from subs_assets.cli import main


@pytest.mark.parametrize(
    ("error", "said"),
    [(duckdb.OutOfMemoryException("Out of Memory Error: no block"), "SUBS_MEMORY_LIMIT"), (KeyError("ours"), "ours")],
)
def test_an_error_that_is_its_own_cause_is_still_told(error, said, folder, monkeypatch):
    def fail(*arguments, **options):
        error.__context__ = RuntimeError("Dagster's wrapper")
        error.__context__.__cause__ = error
        raise error

    monkeypatch.setattr(running, "run_job", fail)
    shop = folder(billing="customer_id,start_date\na,2024-01-01\n")
    result = CliRunner().invoke(main, ["run", str(shop), "--out", str(shop.with_suffix(".out"))])
    assert result.exit_code == 1 and said in result.output + repr(result.exception)
