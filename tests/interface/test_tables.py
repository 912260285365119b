"""Tables as programs and laboratories save them give the clean result, or a message."""

import io
import os
import re
import threading
import warnings

import numpy as np
import pandas as pd
import pytest

import effluct

VALUES = np.random.default_rng(5).normal([1.1, -0.2], 1, (60, 2)).round(2)
LONG = np.random.default_rng(6).normal([1.1, -0.2], 1, (7000, 2)).round(2)
FRAME = pd.DataFrame(VALUES, columns=["work", "heat"])
SUMS = "{:.2f},{:.2f}".format(*VALUES.sum(axis=0))
MEANS = "{:.4f},{:.4f}".format(*VALUES.mean(axis=0))


def table(header, row, values=VALUES, comma=False):
    """`row` is a format of n (from 1), t (from 0), w and h."""
    rows = "".join(
        row.format(n=k + 1, t=k / 2, w=w, h=h) + "\n" for k, (w, h) in enumerate(values.tolist())
    )
    return header + "\n" * bool(header) + (rows.replace(".", ",") if comma else rows)


def put(text, number, line):
    """The text with `line` inserted so that it has this line number."""
    lines = text.splitlines()
    return "\n".join([*lines[: number - 1], line, *lines[number - 1 :]]) + "\n"


def savetxt(timed=True, **options):
    out = io.StringIO()
    np.savetxt(out, np.c_[np.arange(60) / 2, VALUES] if timed else VALUES, **options)
    return out.getvalue()


def lvm(row, size=60, comma=False, delimiter="\t"):
    text = "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\n***End_of_Header***\t\n"
    for k in range(0, 60, size):
        text += table(
            f"\t\nChannels\t2\t\t\nSamples\t{size}\t{size}\t\nTime\t11:59:{k}\t11:59:{k}\t\n"
            "Y_Unit_Label\tkT\tkT\t\nX0\t0.0E+0\t0.0E+0\t\nDelta_X\t0.5\t0.5\t\n"
            "***End_of_Header***\t\t\t\nX_Value\twork\theat\tComment",
            row,
            VALUES[k : k + size],
            comma,
        )
    return text.replace("\t", delimiter)


def halves(header, row, second=None):
    return table(header, row, VALUES[:30]) + table(second or header, row, VALUES[30:])


PLAIN = table("work,heat", "{w},{h}")
COUNTED = table("cycle,work,heat", "{n},{w},{h}")
GERMAN = table("work;heat", "{w};{h}", comma=True)
TABS = table("time\twork\theat", "{t}\t{w}\t{h}")
WIDE = table("time,work,heat,T,p", "{t},{w},{h},300,1")
LEVELS = pd.MultiIndex.from_product([["a", "b", "c"], range(20)], names=["run", "cycle"])
UNITS = pd.MultiIndex.from_tuples([("work", "kT"), ("heat", "kT")])

READ = {
    "R": table('"work" "heat"', '"{n}" {w} {h}'),
    "R, tabs": table("work\theat", "{n}\t{w}\t{h}"),
    "R, spaces": table("work heat", "{n} {w} {h}"),
    "R, semicolons": table("work;heat", "{n};{w};{h}", comma=True),
    "R, worded row names": table("work\theat", "s{n}\t{w}\t{h}"),
    "R, a time column": table("time\twork\theat", "{n}\t{t}\t{w}\t{h}"),
    "R, NA": table('"T" "work" "heat" "x"', '"{n}" NA {w} {h} NA'),
    "R, empty last column": table("work\theat\tx", "{n}\t{w}\t{h}\t"),
    "R, empty last column, spaces": table("work heat x", "{n} {w} {h} "),
    "R, empty last column, quoted": table('"T" "work" "heat" "x"', '"{n}" 3 {w} {h} ""'),
    "R, empty notes": table("time\twork\theat\tnote", "{n}\t{t}\t{w}\t{h}\t"),
    "R, an odd row name": table("time work heat x", "{n} {t} {w} {h} ").replace("\n9 ", "\n9b "),
    "R, a row name with a sign": table('"work" "heat"', '"{n}" {w} {h}').replace('"9"', '"#9"'),
    "R, write.csv": table('"","work","heat"', '"{n}",{w},{h}'),
    "R, write.csv2": table('"";"work";"heat"', '"{n}";{w};{h}', comma=True),
    "R, times and an empty last column": table("time work heat x", "{n} {t} {w} {h} "),
    "trailing delimiter, two counters": table("cycle;time;work;heat;T", "{n};{t};{w};{h};3;"),
    "trailing delimiter, clock": table("when;work;heat;T", "12:00:{n};{w};{h};3;"),
    "prose of plain words": table("# T work heat\n# work heat raw", "{h} {w} {h}"),
    "exclamations": put(put(PLAIN, 9, "#careful!,gain changed"), 20, "#STOP!"),
    "trailing delimiter": table("work,heat,T", "{w},{h},300,"),
    "trailing delimiter, counter": table("cycle,work,heat", "{n},{w},{h},"),
    "trailing delimiter, unused last": table("cycle,work,heat,T", "{n},{w},{h},300,"),
    "trailing space": table("Versuch work heat T", "{n} {w} {h} 300 "),
    "to_csv": FRAME.to_csv(),
    "to_csv, spaces": FRAME.to_csv(sep=" "),
    "to_csv, commas": FRAME.to_csv(sep=";", decimal=","),
    "to_csv, no index label": FRAME.to_csv(index_label=False),
    "to_csv, levels": FRAME.set_index(LEVELS.set_names([None, None])).to_csv(),
    "to_csv, column levels": FRAME.set_axis(UNITS, axis=1).rename_axis("cycle").to_csv(),
    "to_string": FRAME.to_string(),
    "to_string, no index": FRAME.to_string(index=False),
    "to_string, named index": FRAME.rename_axis("cycle").to_string(),
    "to_string, levels": FRAME.set_index(LEVELS).to_string(),
    "to_string, text": FRAME.assign(note="two words")[["note", "work", "heat"]].to_string(),
    "savetxt": savetxt(header="Run 5\nwork and heat\ntime work heat", footer="end, 60 rows"),
    "savetxt, spaces over commas": savetxt(header="time work heat", delimiter=","),
    "savetxt, commas over spaces": savetxt(header="time, work, heat"),
    "savetxt, commas over tabs": savetxt(False, header="work, heat", delimiter="\t"),
    "savetxt, no sign": savetxt(header="Run 5\ntime work heat", delimiter=";", comments=""),
    "savetxt, introduced": savetxt(header="columns: time work heat"),
    "prose before": table("# work and heat\n# time work heat", "{t} {w} {h}"),
    "prose after": table("# time work heat\n# work and heat", "{t} {w} {h}"),
    "plain title": table("work heat measurement\n# time work heat", "{t} {w} {h}"),
    "two plain lines": table("heat work data\ntime work heat", "{t} {w} {h}"),
    "comment over a header": table("# heat,work\nwork,heat", "{w},{h}"),
    "sign as a name": table("# work heat", "{n} {w} {h}"),
    "LabVIEW, bare": table("X_Value\twork\theat\tComment", "{t}\t{w}\t{h}"),
    "LabVIEW": lvm("{t}\t{w}\t{h}"),
    "LabVIEW, some comments": lvm("{t}\t{w}\t{h}").replace("\n5.0\t", "\tgain 2\n5.0\t"),
    "LabVIEW, no X": lvm("\t{w}\t{h}", comma=True),
    "LabVIEW, three decimals": lvm("{t}\t{w:.3f}\t{h:.3f}", comma=True),
    "LabVIEW, segments": lvm("{t}\t{w}\t{h}", 20, delimiter=","),
    "LabVIEW, one row a segment": lvm("\t{w}\t{h}", 1),
    "LabVIEW, special blocks": lvm("\t{w}\t{h}", 30).replace(
        "\t\nChannels", "***Start_Special***\n1\t2\t3\n***End_Special***\nChannels"
    ),
    "units": put(TABS, 2, "s\tkT\tkT"),
    "units in brackets": put(COUNTED, 2, "[1],[k_B T],(10^-21 J)"),
    "units, spaces": table("time work heat\n(s) (pN nm) (pN nm)", "{t} {w} {h}"),
    "units in names": table("time (s) work (kT) heat [pN nm]", "{t} {w} {h}"),
    "units after slashes": table("t/s work/kT heat / kT", "{t} {w} {h}"),
    "Origin": table("A\tB\tC\ntime\twork\theat\n\tkT\tkT", "--\t{w}\t{h}"),
    "wrapped names": table('"work\n(kT)","heat\n(kT)"', "{w},{h}"),
    "sep line": "sep=;\n" + GERMAN,
    "comments with delimiters": put(put(GERMAN, 9, '# pause; "gain 2'), 20, "#####"),
    "rows commented out": put(put(COUNTED, 9, "#8,9.9,9.9"), 20, "# 9,9.9,9.9"),
    "errors in unused cells": table("T;work;heat;x", "#WERT!;{w};{h};#NV"),
    "some errors in unused cells": COUNTED.replace("\n8,", "\n#ЗНАЧ!,").replace("\n9,", "\n####,"),
    "concatenated": halves("Run 1\nwork,heat\nkT,kT", "{w},{h}", "\ufeffRun 2\nwork,heat\nkT,kT"),
    "concatenated, R": halves("work\theat", "{n}\t{w}\t{h}"),
    "concatenated, savetxt": halves("# work heat", "{w} {h}"),
    "a note of two lines": table("work,heat,note", '{w},{h},"a,\nb"'),
    "notes omitted": table("work,heat,x", "{w},{h}").replace("\n", ",ok\n", 9).replace("x,ok", "x"),
    "labels that name statistics": table("mode,work,heat", "median,{w},{h}"),
    "no last line break": PLAIN.rstrip(),
}

WARNED = {
    "Origin's comments": (put(put(TABS, 2, "s\tkT\tkT"), 3, "\ttrap A\tbath"), "line 3: .* remark"),
    "no units": (put(COUNTED, 2, "-,-,-"), "line 2: '-,-,-' is skipped"),
    "a first row of words": (put(PLAIN, 2, "lost,lost"), "line 2: 'lost,lost' is skipped"),
    "a bare footer": (savetxt(header="t work heat", footer="The end", comments=""), "line 62"),
    "unconfirmed row names": (table("T work heat", "{n} {h} {w} {h}"), "row names"),
    "data above the header": ("1.5,2.5\n" + PLAIN, "line 1: looks like data"),
    "a label like a comment": (put(table("id,work,heat", "a{n},{w},{h}"), 9, "#b,1,2"), "line 9"),
    "a comment like a header": (table("work heat T\n# raw work heat", "{w} {h} 3"), "not line 2"),
    "a column without cells": (table("work,heat,T,p", "{w},{h},3"), "line 2: has 3 cells"),
    "a cut number": (table("work,heat", "{w:.4f},{h:.4f}")[:-2], "line 61: .* cut off"),
}

REFUSED = {
    "row names or a delimiter": (table("T,work,heat,x", "{n},3,{w},{h},"), "line 1: .* row names"),
    "an unnamed last column": (table("cycle,work,heat", "{n},{w},{h},3"), "line 1: .* row names"),
    "NA in R": (put(READ["R, empty last column"], 9, "99\t1\tNA\t"), "line 9, column 'heat'"),
    "no row name": (put(READ["R, tabs"], 9, "1.5\t2.5"), "line 9: has 2 cells"),
    "two headers": (table("# heat work\n# work heat", "{w} {h}"), "lines 1 and 2"),
    "prose alone": (table("# work and heat", "{t} {w} {h}"), "no header line"),
    "prose and other names": (table("# work heat data\nt W Q", "{t} {w} {h}"), "line 2"),
    "no header": (table("", "{w},{h}"), "no header line that names 'heat' and 'work'"),
    "no header, savetxt": (savetxt(), "no header line"),
    "empty": ("", "no header line"),
    "a misspelt name": (table("Run 5\nwrok,heat\nkT,kT", "{w},{h}"), "line 2: no column 'work'"),
    "a name twice": (table("work,heat,work", "{w},{h},1"), "both called 'work'"),
    "a first row of NA": (put(PLAIN, 2, "NA,NA"), "line 2, column"),
    "a first row of errors": (put(GERMAN, 2, "#NV;#NV"), "line 2, column"),
    "a first row with a time": (put(TABS, 2, "0\tlost\tlost"), "line 2, column"),
    "a mistyped first row": (put(PLAIN, 2, "1.1.8,O.74"), "line 2, column"),
    "Origin's missing values": (put(READ["units"], 3, "--\t--\t--"), "line 3, column"),
    "text among the rows": (put(PLAIN, 9, "kT,kT"), "line 9, column"),
    "another order": (halves("work,heat", "{w},{h}", "heat,work"), "line 32: a new header"),
    "another order, savetxt": (halves("# work heat", "{w} {h}", "# heat work"), "line 32: a new"),
    "other units": (halves("work,heat\nkT,kT", "{w},{h}", "work,heat\nzJ,zJ"), "line 34"),
    "a missing cell": (put(WIDE, 9, "1.5,2.5,300,1"), "line 9: has 4 cells"),
    "a missing cell, notes": (put(table("work,heat,T,note", "{w},{h},3,"), 9, "1,3,"), "line 9"),
    "a missing cell, LabVIEW": (put(READ["LabVIEW, bare"], 9, "1\t2"), "line 9: has 2 cells"),
    "an extra cell": (put(table("work,heat,note", "{w},{h},"), 9, "1,5,2,"), "line 9: has 4"),
    "a row cut within quotes": (put(READ["R, write.csv"], 9, '"8'), "line 9: a quote"),
    "a truncated row": (COUNTED + "61,0.4", "line 62: has 2 cells"),
    "an open quote": (put(table("work,heat,x", "{w},{h},a"), 50, '1,2,"b'), "line 50: a quote"),
    "a quote closed rows later": (
        put(put(table("work,heat,x", "{w},{h},a"), 9, '1,2,"b'), 12, '1,2,c"'),
        "line 9: a quote",
    ),
    "totals": (f"{COUNTED},{SUMS}\n", "line 62: is the sum"),
    "totals, unlabelled": (f"{PLAIN}{SUMS}\n", "line 62: is the sum"),
    "totals, any label": (f"{COUNTED}Jumla,{SUMS}\n", "line 62: 'Jumla' looks like a summary"),
    "totals of the counter too": (f"{COUNTED}1830,{SUMS}\n", "line 62: is the sum"),
    "totals, numbered": (f"{COUNTED}61,{SUMS}\n", "line 62: is the sum"),
    "totals among labels": (
        table("id,work,heat", "a{n},{w},{h}") + f"Jumla,{SUMS}",
        "line 62: is the sum",
    ),
    "means in the middle": (put(PLAIN, 30, MEANS), "line 30: is the mean"),
    "a sum beside a mean": (
        PLAIN + SUMS.split(",")[0] + "," + MEANS.split(",")[1],
        "line 62: is the sum",
    ),
    "a labelled row without values": (
        table("id,work,heat", "a{n},{w},{h}") + "b,,",
        "line 62, column",
    ),
    "a header with other names": (
        table("# work heat data\n# t W Q", "{h} {w} {h}"),
        "line 2: looks like the header",
    ),
    "times as row names, or a delimiter": (table("work\theat\tx", "{t}\t{w}\t{h}\t"), "row names"),
    "row names or a space": (table("T work heat x", "{n} {h} {w} {h} "), "row names"),
    "totals at the top": (put(PLAIN, 2, SUMS), "line 2: is the sum"),
    "totals in the middle": (put(PLAIN, 30, SUMS), "line 30: is the sum"),
    "subtotals": (put(PLAIN, 32, "{:.2f},{:.2f}".format(*VALUES[:30].sum(axis=0))), "line 32: is"),
    "totals before rounding": (
        PLAIN + "{:.2f},{:.2f}\n".format(*VALUES.sum(axis=0) + 0.03),
        "line 62: is the sum",
    ),
    "means": (f"{PLAIN}{MEANS}\n", "line 62: is the mean"),
    "means at the top": (put(COUNTED, 2, f",{MEANS}"), "line 2: is the mean"),
    "means after deviations": (f"{PLAIN}1.02,0.97\n{MEANS}\n", "line 63: is the mean"),
    "a labelled median": (f"{COUNTED}Median:,1,2\n", "line 62: 'Median:' looks like a summary"),
}


def estimated(*data):
    """The estimate, and the warnings about the rows."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", effluct.EffluctWarning)
        found = effluct.estimate(*data, eta=[])
    return found, [str(w.message) for w in caught if "correlation time" not in str(w.message)]


@pytest.fixture
def read(tmp_path):
    def estimate(text, encoding="utf-8"):
        (tmp_path / "data.txt").write_text(text, encoding)
        return estimated(tmp_path / "data.txt", "work", "heat")

    return estimate


def assert_clean(found, values=VALUES):
    assert found.rows == len(values)
    np.testing.assert_allclose(found.means, values.mean(axis=0), 1e-12, 1e-14)


@pytest.mark.parametrize("name", READ)
def test_read_in_silence(name, read):
    found, messages = read(READ[name])
    assert_clean(found)
    assert messages == []


@pytest.mark.parametrize("name", WARNED)
def test_read_with_a_warning(name, read):
    text, expected = WARNED[name]
    found, (message,) = read(text)
    assert_clean(found)
    assert re.search(expected, message)


@pytest.mark.parametrize("name", REFUSED)
def test_refused(name, read):
    text, expected = REFUSED[name]
    with pytest.raises(effluct.InputError, match=expected):
        read(text)


@pytest.mark.parametrize("row", ["{};1,02", "1,02;{}", "{0};{0}"])
@pytest.mark.parametrize(
    "cell", ["#NV", "#WERT!", "#####", "#¡VALOR!", "#ЗНАЧ!", "#Н/Д", "Err:502", "#ΔΥ", "#DIV/0!"]
)
def test_error_values_are_not_comments(cell, row, read):
    with pytest.raises(effluct.InputError, match="line 9, column"):
        read(put(GERMAN, 9, row.format(cell)))


def test_error_values_in_another_code_page(read):
    with pytest.raises(effluct.InputError, match="line 9, column 'work'"):
        read(put(GERMAN, 9, "#Н/Д;1,02"), "cp1251")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1,2,300,1", "has 4 cells"),
        ("1,#NV,2,300,1", "column 'work'"),
        ("1,2,3,300,1,7", "has 6 cells"),
        ('1,2,3,300,"1', "a quote"),
        ("time,heat,work,T,p", "a new header"),
        ("Summe,2,3,300,1", "summary row"),
        (",{:.2f},{:.2f},300,1".format(*LONG[:6498].sum(axis=0)), "is the sum"),
    ],
)
def test_every_row_is_checked(line, message, read):
    text = table("time,work,heat,T,p", "{t},{w},{h},300,1", LONG)
    with pytest.raises(effluct.InputError, match=f"line 6500.*{message}"):
        read(put(text, 6500, line))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("work,heat", "{w},{h}"),
        ('"work" "heat"', '"r{n}" {w} {h}'),
        ("X_Value\twork\theat\tComment", "\t{w}\t{h}"),
        ("work,heat,note", '{w},{h},"a\nb\nc"'),
    ],
)
def test_long_tables(header, row, read):
    second = "# pause\n" + header
    found, messages = read(table(header, row, LONG[:5000]) + table(second, row, LONG[5000:]))
    assert_clean(found, LONG)
    assert messages == []


def test_rows_commented_out_at_the_top_stay_out(read):
    text = table("cycle,work,heat", "#{n},9,9", LONG[:100]) + table("", "{n},{w},{h}")
    assert_clean(read(text)[0])


@pytest.mark.parametrize("scale", [1, 0.693147])
def test_coincidences_are_not_summaries(scale):
    for seed in range(60):
        counts = np.random.default_rng(seed).integers(-2, 3, (60, 2))
        for last in (counts[:-1].sum(axis=0).clip(-3, 3), -counts[:-1].sum(axis=0), [0, 0]):
            counts[-1] = last
            assert_clean(estimated(counts * scale)[0], counts * scale)


def test_a_numbered_row_may_equal_the_mean(read):
    values = np.r_[VALUES, [VALUES.mean(axis=0).round(2)]]
    found, messages = read(table("cycle,work,heat", "{n},{w},{h}", values))
    assert_clean(found, values)
    assert messages == []


def test_a_periodic_record_may_end_at_its_mean():
    phase = np.arange(61) * np.pi / 15
    values = np.c_[1 + np.sin(phase), 0.3 + np.sin(2 * phase)]
    assert_clean(estimated(values)[0], values)


def test_zero_sum_data_are_read(read):
    values = np.r_[VALUES, -VALUES, [[0, 0]]]
    found, messages = read(table("work,heat", "{w},{h}", values))
    assert_clean(found, values)
    assert messages == []


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_loses_no_rows(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    text = table("work,heat", "{w},{h}", LONG)
    threading.Thread(target=pipe.write_text, args=[text], daemon=True).start()
    assert_clean(estimated(pipe, "work", "heat")[0], LONG)


def test_the_command_prints_warnings(run, tmp_path):
    (tmp_path / "data.csv").write_text(put(PLAIN, 2, "lost,lost"))
    result = run("estimate", "data.csv", "--input", "work", "--output", "heat")
    assert "data.csv: line 2" in result.stderr and result.stdout.startswith("60 rows")


def test_summaries_in_memory():
    totals = pd.concat([FRAME, FRAME.sum().to_frame().T])
    for data in (totals, totals.to_dict("list"), totals.to_records()):
        with pytest.raises(effluct.InputError, match=r"row 60 \(from 0\): is the sum"):
            estimated(data, "work", "heat")
    assert "row 60 (from 0): is the sum" in estimated(totals.to_numpy())[1][0]
    with pytest.raises(effluct.InputError, match="'std' looks like a summary row"):
        estimated(pd.concat([FRAME, FRAME.agg(["std"])]), "work", "heat")


def test_columns_in_memory():
    assert_clean(estimated(FRAME.set_axis(UNITS, axis=1), "work", "heat")[0])
    assert "paired by position" in estimated(None, FRAME.work, FRAME.heat[::-1])[1][0]
    with pytest.raises(effluct.InputError, match="expected a vector"):
        estimated(None, [[1, 2], [3]], [1, 2])
    with pytest.raises(effluct.InputError, match="row 1"):
        estimated(None, ["1", "1_0"], [1, 2])
