import pytest

from subs_platform import InputError
from subs_platform.settings import Business


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("sead = 1", "setting sead: this version has no such setting. Write seed"),
        ("[usage]\nas_of = 2024-01-01", "usage.as_of.*above the first"),
        ("[customer_base]\nhorizon_months = 0", "customer_base.horizon_months: 0 should be greater"),
        ('timezone = "Mars"', "timezone: 'Mars' should be a time zone"),
        ('models = ["crystal_ball"]', "crystal_ball"),
        ('[usage]\ncolumns = { amount = "x" }', "usage.columns names 'amount'"),
        ("[usage]\nscale = { date = 2 }", "usage.scale names 'date'"),
        ('[usage]\ndate_format = "dd/mm/yyyy"', "strptime"),
        ("fx = { EUR = 0 }", "fx.EUR"),
        ("as_of = 2020-01-01\nhistory_start = 2021-01-01", "history_start is after as_of"),
        ("seed = ", "cannot be read as TOML.*line 1|end of document"),
    ],
)
def test_a_wrong_setting_is_named(folder, toml, message):
    with pytest.raises(InputError, match=message):
        Business.open(folder(toml=toml))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_settings_saved_by_any_editor_are_read(folder, encoding):
    settings = Business.open(folder(toml='# café\r\nas_of = "2024-01-31"\r\n'.encode(encoding))).settings
    assert str(settings.as_of) == "2024-01-31"
