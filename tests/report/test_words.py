import pytest

from gridcarve.report import words
from gridcarve.study.wording import listed


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (words.amount(0.0123456, "MW"), "12.3 kW"),
        (words.amount(0.9996, "MWh"), "1.00 MWh"),
        (words.amount(9.996, "MVAr"), "10.0 MVAr"),
        (words.amount(1234.5678, "MWh"), "1,235 MWh"),
        (words.amount(1e-12, "MW"), "0 MW"),
        (words.money(-1234.6), "-$1,235"),
        (words.money(-0.2), "$0"),
        (words.round_money(101_520_000), "$102 million"),
        (words.percent(0.99996), ">99.9 %"),
        (words.percent(0.00004), "<0.1 %"),
        (words.percent(1), "100 %"),
        (listed(["a"]), "a"),
        (listed(["a", "b", "c"]), "a, b, c"),
        (listed(list("abcde"), most=3), "a, b, c and 2 more"),
    ],
)
def test_wording(text, expected):
    assert text == expected
