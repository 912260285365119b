"""What a notebook shows of each object: the right numbers, and users' text as text."""

from html.parser import HTMLParser

import pytest
from IPython.lib.pretty import pretty
from support import close, explicit, jump, model_text, reference, ring

import effluct

HOSTILE = "<script>alert(1)</script> & $x$ </td><b"


class Shown(HTMLParser):
    def __init__(self, thing):
        super().__init__()
        self.tags, self.rows, self.text, self._in_cell = set(), [], "", False
        self.feed(thing._repr_html_())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self._in_cell = tag == "td"
        if tag == "tr":
            self.rows.append([])

    def handle_data(self, data):
        self.text += data
        if self._in_cell and data.strip():
            self.rows[-1].append(data)

    def row(self, first):
        return next(row[1:] for row in self.rows if row[:1] == [first])


def test_a_machine_shows_its_tables():
    shown = Shown(effluct.load("two-state").with_parameters(tau=1e30, a="1/3"))
    assert shown.row("tau") == ["1e+30"] and shown.row("a") == ["1/3"]
    assert "2 states, a cycle of 2 strokes" in shown.text
    assert shown.row("alpha") == ["0.3"] and shown.row("cold") == ["beta = beta_c, mu = 0"]
    assert shown.row("2")[:5] == ["up", "down", "hot", "fermi", "Gamma_h"]


def test_a_terminal_shows_a_machine_as_its_file():
    machine = effluct.load("otto")
    assert effluct.loads(pretty(machine)) == machine


def test_long_tables_are_cut_short():
    shown = Shown(explicit([jump(i, (i + 1) % 500, 2, 1) for i in range(500)]))
    assert len(shown.rows) < 100 and shown.rows.count(["…"]) == 2 and "500 states" in shown.text


@pytest.mark.parametrize(("digits", "shown_digits"), [(None, 8), (20, 20)])
def test_a_solution_shows_only_digits_that_are_right(digits, shown_digits):
    plateau = Shown(effluct.solve(effluct.load("two-state"), digits)).row("J(∞)")[-1]
    assert len(plateau.lstrip("0.")) == shown_digits
    assert close(plateau, reference("point II")["expect"]["J_inf"], shown_digits)


def test_a_solution_without_a_summary_says_why():
    assert "[efficiency] is missing" in Shown(effluct.solve(ring(3))).text
    assert "large" in Shown(effluct.solve(ring(5000))).text
    assert "A given CGF" in Shown(effluct.solve_gaussian([3, -1], [[5, -2], [-2, 1]])).text


def test_a_sweep_shows_its_regimes_ranges_and_first_failure():
    shown = Shown(effluct.sweep(effluct.load("two-state"), {"tau": [-1, 1, 0.5]}, eta=[1]))
    assert shown.row("failed") == ["1"] and shown.row("tau") == ["-1", "1"]
    assert close(shown.row("J(1)")[0], reference("point II")["expect"]["J_rev"], 10)
    assert "is negative" in shown.text


def test_users_text_stays_text():
    text = model_text("two-state").replace("Two-state", HOSTILE).replace('"up"', f'"{HOSTILE}"')
    text = text.replace("\nup =", f'\n"{HOSTILE}" =').split("[efficiency]")[0]
    machine = effluct.loads(text + '[efficiency]\ninput = "work"\noutput = "heat_cold"')
    things = [machine, effluct.solve(machine), effluct.verify(machine, None)]
    with pytest.warns(effluct.EffluctWarning):
        for thing in [*things, effluct.sweep(machine, {"a": [1]})]:
            shown = Shown(thing)
            assert HOSTILE in shown.text and shown.tags <= {
                "div",
                "p",
                "b",
                "br",
                "table",
                "tr",
                "td",
                "th",
            }
            assert "mathjax_ignore" in thing._repr_html_()
    assert "FAILED" in Shown(things[2]).text
