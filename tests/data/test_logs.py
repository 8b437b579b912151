"""Logs as people save them. Each spelling gives the clean one's patterns and readings, or an error with the cause."""

import shlex
from pathlib import Path

import numpy as np
import pytest
import torch
from commands import main
from hypothesis import given
from hypothesis import strategies as st
from reference import all_settings, gaussian
from saved import OURS, WRITERS, assert_same_answer, refusal, run

import irs_torch as irs
from irs_torch._files import open_variables, save_solution
from irs_torch._laboratory.logs import LogWishes, load_log

pytestmark = pytest.mark.usefixtures("own_folder")
PATHS = 1e-4 * gaussian(np.random.default_rng(0), 13)
BITS = irs.sounding_patterns(60, 12, levels=2).numpy()
DBM = (20 * np.log10(abs(PATHS[0] + (1 - 2 * BITS) @ PATHS[1:])) + 30).round(3)
WATTS, DIGITS = 10 ** (DBM / 10 - 3), ["".join(map(str, row)) for row in BITS]
WORDS = [f"{int(digits, 2):03x}" for digits in DIGITS]
FLAGS = "--patterns Pattern --readings-dbm Power --levels 2"


def log(header="N,Pattern,Power", row="{t},0x{word},{dbm}"):
    fields = zip(WORDS, DIGITS, BITS.tolist(), DBM.tolist(), WATTS.tolist(), strict=True)
    rows = [dict(zip(("word", "digits", "bits", "dbm", "watts"), values, strict=True)) for values in fields]
    return "\n".join(
        [header, *(row(t=t, **one) if callable(row) else row.format(t=t, **one) for t, one in enumerate(rows)), ""]
    )


CLEAN = log()
SEMICOLONS = CLEAN.replace(",", ";")


def with_line(number, line, text=CLEAN):
    lines = text.split("\n")
    return "\n".join([*lines[: number - 1], line, *lines[number - 1 :]])


def read(content, patterns="Pattern", readings="Power", in_dbm=True, levels=2, grid=None, files=("log.csv",)):
    if content is not None:
        Path("log.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_log(
        [Path(name) for name in files], LogWishes(patterns, readings.split("+"), in_dbm, levels, grid, 8, {})
    )


def assert_clean(found, indices=BITS):
    np.testing.assert_array_equal(found.indices, indices)
    np.testing.assert_allclose(found.readings, WATTS[:, None], rtol=1e-6)


SPELLINGS = {
    "clean": CLEAN,
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   ").replace("Power", "Power (dBm)"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "tabs after commas": CLEAN.replace(",", ",\t"),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "decimal commas and tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "decimal commas in quotes": log(row=lambda t, word, dbm, **_: f'{t},0x{word},"{str(dbm).replace(".", ",")}"'),
    "all in quotes": log('"N","Pattern","Power"', '"{t}","0x{word}","{dbm}"'),
    "a spreadsheet's text": log(row='{t},="{word}",\'{dbm}'),
    "a stated separator": "sep=;\n" + SEMICOLONS,
    "a title": "Room 2, at 5,3 GHz,,\n\n" + CLEAN,
    "settings above": "Power;10 dBm\nPower;10;dBm\nPoints;60\nPattern;random\n\n" + SEMICOLONS,
    "comments": "# by Ada\n" + with_line(9, "# paused, 12 s"),
    "a header in a comment": "# " + CLEAN,
    "units in the header": log("N,Pattern [hex],Power (dBm)"),
    "units after a slash": log("N,Pattern,Power / dBm"),
    "units after an underscore": log("n,pattern,power_dbm"),
    "a row of units": with_line(2, ",,dBm"),
    "units in the cells": log(row="{t},0x{word},{dbm} dBm"),
    "dBW": log("N,Pattern,Power (dBW)", lambda t, word, dbm, **_: f"{t},0x{word},{dbm - 30}"),
    "empty rows": with_line(2, "", with_line(9, ",,", with_line(20, "  "))) + "\n\n",
    "a trailing separator": CLEAN.replace("\n", ",\n"),
    "one below the header only": log("N; Pattern; Power", "{t};0x{word};{dbm};"),
    "an empty column in front": log(",N,Pattern,Power", ",{t},0x{word},{dbm}"),
    "a column without a name": log("N;Pattern;Power", "{t};0x{word};{dbm};48.5"),
    "other columns": log("Power,Time,Note,Pattern", '{dbm},2025-04-30 12:00:{t},"a, b; c",0x{word}'),
    "columns named by numbers": log("Pattern;Power;5300", "0x{word};{dbm};{t}"),
    "a repeated header": with_line(30, "N,Pattern,Power"),
    "a footer": CLEAN + "END\nMean,,-40.1\n",
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "a byte-order mark": log("Pattern,Power", "0x{word},{dbm}").encode("utf-8-sig"),
    **{
        f"rows labelled {label}": log("Note,Pattern,Power", "ok,0x{word},{dbm}").replace("ok,", f"{label},", count)
        for label, count in [("Average", 30), ("mean", 60), ("#2 retry", 1), ("#1", 60), ("!late", 59), ("% of 2", 5)]
    },
    "all words after a mark": log("Pattern,Power", "#{word},{dbm}"),
    "a labelled row that is commented out": with_line(5, "#run 3,0x123,-3", log(row="run {t},0x{word},{dbm}")),
    "a frequency in the name": log("N,Pattern,Power (5.3 GHz)"),
    "a receiver in the name": log("N,Pattern,Power (rx1)"),
    "a true minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "exponents": log(row="{t},0x{word},{dbm:+.8E}"),
    "words without 0x": log(row="{t},{word},{dbm}"),
    "capitals": CLEAN.upper(),
    "a board's command": log("Pattern,Power", "!0x{word},{dbm}"),
    "a board's answer": log("Pattern,Power", "#0X{word},{dbm}"),
    "a row that is commented out": with_line(5, "#0x123,-3", log("Pattern,Power", "0x{word},{dbm}")),
    "a semicolon in a label": log("az ; el,Pattern,Power", "{t} ; -45,0x{word},{dbm}"),
    "one in the cells only": log("Place,Pattern,Power", "{t};4,0x{word},{dbm}"),
    "a bare list beside one value": log("Pattern;Power", lambda bits, dbm, **_: f"{str(bits)[1:-1]};{dbm}"),
    "several semicolons in a label": log("Place,Pattern,Power", "1;2;{t},0x{word},{dbm}"),
    "signs": log(row=lambda t, bits, dbm, **_: f"{t},{' '.join(f'{2 * bit - 1:+d}' for bit in bits)},{dbm}"),
    "words without zeros in front": log(row=lambda t, word, dbm, **_: f"{t},{int(word, 16):#x},{dbm}"),
    "words in groups": log(row="{t},0x{word[0]}_{word[1]}_{word[2]},{dbm}"),
    "digits": log(row="{t},{digits},{dbm}"),
    "digits as a number": log(row=lambda t, digits, dbm, **_: f"{t},{int(digits)},{dbm}"),
    "digits in groups": log(row=lambda t, digits, dbm, **_: f"{t},{digits[:4]} {digits[4:8]} {digits[8:]},{dbm}"),
    "binary words": log(row="{t},0b{digits},{dbm}"),
    "lists": log(row='{t},"{bits}",{dbm}'),
    "lists between semicolons": log("N;Pattern;Power", "{t};{bits};{dbm}"),
    "arrays on two lines": log(
        row=lambda t, bits, dbm, **_: f'{t},"{np.array2string(np.array(bits) * 1.0, 24)}",{dbm}'
    ),
}


@pytest.mark.parametrize("kind", SPELLINGS)
def test_each_spelling_reads_as_the_clean_one(kind):
    assert_clean(read(SPELLINGS[kind]))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN.replace(".", ","), {}, "line 2 has 4 cells, .* decimal commas"),
        (with_line(5, "3,0x1f,-40"), {}, "line 5.* has 2 digits, but most patterns have 3"),
        (with_line(5, '"3,0x1ff,-40'), {}, "line 5 opens a quotation"),
        (with_line(5, "3,0x1fg,-40"), {}, "line 5.* neither a hexadecimal word"),
        (with_line(5, "3,0x1ff,low"), {}, "line 5: 'low' .* is not a number"),
        (with_line(5, "3,1.0101E+11,-40"), {}, "line 5.* as spreadsheets do"),
        (with_line(5, "3,0x1ff,2 mW", log("N,Pattern,Power [dBm]")), {}, "is in mW, but the rest is in dBm"),
        (log(row=lambda t, digits, dbm, **_: f"{t},{int(digits, 2)},{dbm}"), {}, "write 0x in front"),
        (
            log(row=lambda t, bits, dbm, **_: f'{t},"{[1 - 2 * bit for bit in bits]}",{dbm}'),
            {"levels": 4},
            "from 0 to 3, but has -1",
        ),
        (log(row="{t},{digits},{dbm}"), {"levels": 4}, "codes or bits"),
        (CLEAN, {"levels": 3}, "holds the code 3"),
        (CLEAN, {"grid": (2, 4)}, "more than the 8 bits"),
        (CLEAN, {"in_dbm": False}, "use --readings-dbm"),
        (log(row="{t},0x{word},{watts}"), {}, "as watts would"),
        (log("N,Pattern,Power (mW)"), {}, "is in mW, so name it with --readings"),
        (CLEAN.encode("utf-16"), {}, "Save text as UTF-8"),
        (CLEAN.encode("utf-16-le"), {}, "Save text as UTF-8"),
        (with_line(4, "# 30°").encode("cp1252"), {}, "Save text as UTF-8.* Line 4"),
        *(
            (log(f"N,Pattern,Power{unit}", "{t},0x{word},{t}"), {"readings": "3", "in_dbm": in_dbm}, "no unit of power")
            for unit in (" (dBuV)", " [dBµV/m]", "_dBmV", " (V)", " / mV", " (counts)", " (1e-12 W)", "\n,,V")
            for in_dbm in (False, True)
        ),
        (log("N,Pattern,Power (dBm)"), {"in_dbm": False}, "name it with --readings-dbm"),
        (log("N,Pattern,Power,Power", "{t},0x{word},{dbm},3"), {}, "ambiguous"),
        (CLEAN, {"readings": "RSSI"}, "no column or variable RSSI .* has N, Pattern, Power"),
        (log(row="{t},0x{word},"), {}, "no pattern has a reading"),
        ("N,Pattern,Power\n", {}, "no column or variable"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_what_is_unclear_is_refused_with_its_cause(content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("header", "unit"), [("Power (pW)", ""), ("Power_pW", ""), ("Power\n,,pW", ""), ("Power", " pW")]
)
def test_picowatts(header, unit):
    content = log(f"N,Pattern,{header}", lambda t, word, watts, **_: f"{t},0x{word},{1e12 * watts}{unit}")
    assert_clean(read(content, in_dbm=False))


def test_what_is_left_out_is_named():
    report = read(with_line(5, "#7,0x123,-3") + "Average,0x123,-40.1\nEND\n").report
    assert "no data: line 5 ('#7, 0x123, -3'), line 63 ('Average, 0x123, -40.1'), line 64 ('END')." in report
    assert "Left out" not in read(CLEAN).report


def test_watts_columns_of_bits_and_several_users():
    assert_clean(
        read(log("N,Pattern,Power [mW]", lambda t, word, watts, **_: f"{t},0x{word},{1e3 * watts}"), in_dbm=False)
    )
    header = ",".join(f"bit{n}" for n in range(12)) + ",Power"
    assert_clean(read(log(header, lambda bits, dbm, **_: f"{str(bits)[1:-1]},{dbm}"), "bit*"))
    two = log("Pattern,rx a,rx b", "0x{word},{dbm},-{t}")
    for names in ("rx a+rx b", "rx*"):
        np.testing.assert_allclose(read(two, readings=names).readings.T, [WATTS, 10 ** (-np.arange(60) / 10 - 3)])


def test_two_bits_for_each_element():
    codes = BITS[:, ::2] * 2 + BITS[:, 1::2]
    for row in (
        "{t},0x{word},{dbm}",
        "{t},0b{digits},{dbm}",
        lambda t, dbm, **_: f"{t},{''.join(map(str, codes[t]))},{dbm}",
    ):
        assert_clean(read(log(row=row), levels=4), codes)
    assert_clean(read(log(row="{t},{digits},{dbm}"), levels=4, grid=(2, 3)), codes)


@pytest.mark.parametrize("gap", ["", "NaN", "n/a", "#NUM!", "9.91E+37"])
def test_missing_readings_are_counted(gap):
    found = read(with_line(7, f"99,0xabc,{gap}") + "100,0x1")
    assert_clean(found)
    assert found.unread == 2


@pytest.mark.parametrize("name", WRITERS)
def test_matrices_in_every_format(name):
    for patterns in (BITS, BITS.T * 1.0, BITS > 0, BITS.reshape(60, 3, 4), BITS.reshape(60, 3, 4).transpose(1, 2, 0)):
        WRITERS[name](name, {"Pattern": patterns, "Power": DBM})
        assert_clean(read(None, files=[name]))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("plain.npz", np.array(WORDS)),
        ("plain.h5", np.array(WORDS, "S")),
        ("plain.h5", WORDS),
        ("v7.mat", np.array(DIGITS)),
        ("v7.mat", np.array(WORDS, object)),
        ("v73.mat", np.array(WORDS, object)),
    ],
)
def test_words_in_other_formats(name, words):
    WRITERS[name](name, {"Pattern": words, "Power": DBM})
    assert_clean(read(None, files=[name]))


def test_patterns_and_readings_in_files_of_their_own():
    np.savetxt("tried.txt", BITS, "%d")
    Path("words.txt").write_text("\n".join(WORDS))
    Path("heard.csv").write_text("Power\n" + "\n".join(map(str, DBM)).replace(".", ","))
    np.savetxt("bare.csv", DBM)
    for patterns in ("tried", "words"):
        for readings, file in (("Power", "heard.csv"), ("bare", "bare.csv")):
            assert_clean(read(None, patterns, readings, files=[f"{patterns}.txt", file]))
    Path("bare.csv").write_text("\n".join(map(str, DBM)).replace(".", ","))
    with pytest.raises(ValueError, match="one with decimal commas"):
        read(None, "tried", "bare", files=["tried.txt", "bare.csv"])
    np.savetxt("bare.csv", DBM[1:])
    with pytest.raises(ValueError, match="60 patterns, but bare has 59 readings"):
        read(None, "tried", "bare", files=["tried.txt", "bare.csv"])


def command(flags, output="out.hex", content=CLEAN, name="log.csv"):
    Path("log.csv").write_text(content)
    main([name, *shlex.split(flags), "-o", output])
    return np.load(output) if output.endswith(".npz") else Path(output).read_text()


def refused(*arguments, **options):
    with pytest.raises(SystemExit) as caught:
        command(*arguments, **options)
    assert not [*Path().glob("out.*")]
    return caught.value.code


def test_from_a_log_to_the_best_word(capsys):
    levels = 20 * np.log10(abs(PATHS[0] + (settings := all_settings(2, 12)) @ PATHS[1:])) + 30
    best = "".join("01"[int(x.real < 0)] for x in settings[levels.argmax()])
    assert command(f"{FLAGS} --plot", content=with_line(4, "7,0x123,\n8,0x124,20")) == f"0x{int(best, 2):03x}\n"
    report = capsys.readouterr().out
    assert "explains 100.0%" in report and "1 missing and 1 wild, of 62" in report and "SINR" not in report
    assert f"log: {DBM.max():.2f} dBm. Predicted for the answer: {levels.max():.1f}"[:-1] in report
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    assert command(f"{FLAGS} --grid 3x4", "out.csv").split() == [",".join(best[at : at + 4]) for at in (0, 4, 8)]
    assert "sinr" not in command(FLAGS, "out.npz")
    saved = command(f"{FLAGS} --noise-dbm -60 --power-dbm 10", "out.npz")
    np.testing.assert_allclose(
        10 * np.log10([saved["sinr"] * 1e-6, saved["predicted_power"] * 1e3]), levels.max(), atol=0.01
    )


def test_a_poor_fit_gives_way_to_the_best_pattern_that_was_tried(capsys):
    late = log(row=lambda t, word, **_: f"{t},0x{word},{DBM[t - 1]}")  # each reading came too late
    assert command(FLAGS, "best.hex", late) == f"0x{WORDS[DBM.argmax() + 1]}\n"
    assert "fit no channel" in capsys.readouterr().err
    assert command(f"{FLAGS} --trust-fit", "best.hex", late) != f"0x{WORDS[DBM.argmax() + 1]}\n"

    allowed = BITS[:, 0] != BITS[DBM.argmax() + 1, 0]
    np.savetxt("dead.csv", [[BITS[allowed][0, 0]] + [-1] * 11], "%d")
    best = np.where(allowed, np.roll(DBM, 1), -np.inf).argmax()
    assert command(f"{FLAGS} --stuck dead.csv", "best.hex", late) == f"0x{WORDS[best]}\n"
    np.savetxt("dead.csv", [[0] * 12], "%d")
    assert "add --trust-fit" in refused(f"{FLAGS} --stuck dead.csv", content=late)


def test_the_answer_keeps_what_the_log_and_the_user_hold_together():
    bits = BITS[:, [0, 0, 1, 1, 2, 3, 4, 5, 6, 7, 8, 8]] | (np.arange(12) == 9)
    dbm = 20 * np.log10(abs(PATHS[0] + (1 - 2 * bits) @ PATHS[1:]))
    content = log(row=lambda t, **_: f"{t},{''.join(map(str, bits[t]))},{dbm[t]}")
    Path("tiles.csv").write_text("0,1,1,2\n3,3,4,5\n6,7,8,9\n")
    Path("dead.csv").write_text("Broken elements\n-1;-1;-1;-1\n-1;-1;-1;-1\n-1;-1;-1;1,0\n")
    found = command(f"{FLAGS} --groups tiles.csv --stuck dead.csv", "answer.npz", content)["indices"]
    assert len(set(found[:4])) == 1 and found[4] == found[5] and found[9:].all()
    assert "never replaced" in refused(f"{FLAGS} --groups tiles.csv", "tiles.csv")


def test_complex_samples_of_several_antennas():
    phi = gaussian(np.random.default_rng(1), 13, 3)
    np.savez("log.npz", tried=BITS, heard=(phi[0] + (1 - 2 * BITS) @ phi[1:]).T, table=[1.0, -1.0])
    assert "heard:ut or heard:mt" in refused("--patterns tried --readings heard --levels 2", name="log.npz")
    assert "add --noise-dbm" in refused(
        "--patterns tried --readings heard:ut --levels 2 --weights 1,2,3", name="log.npz"
    )
    saved = command("--patterns tried --readings heard:mt --states table --plot", "out.npz", name="log.npz")
    assert saved["predicted_power"].item() == pytest.approx(
        (abs(phi[0] + all_settings(2, 12) @ phi[1:]) ** 2).sum(1).max()
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--patterns Pattern --levels 2", "either --readings-dbm or --readings"),
        ("--readings Power --levels 2", "a log needs --patterns"),
        (f"{FLAGS} --direct H", "a log takes the place of"),
        (f"{FLAGS} --targets-db 3", "add --noise-dbm"),
        (f"{FLAGS} --targets-db 3 --noise-dbm -90", "add --power-dbm"),
        (f"{FLAGS} --frequency 5GHz", "needs --states-from"),
        (f"{FLAGS} --levels continuous", "cannot be continuous"),
        (f"{FLAGS} --max-gb 1e-6", "--max-gb raises the limit"),
        ("--levels 2 --noise-dbm -90", "--patterns"),
    ],
)
def test_flags_that_do_not_go_together(flags, message):
    assert message in refused(flags)


@given(st.integers(1, 9), st.integers(1, 40), st.integers(2, 1024), st.integers(0, 2**32), st.booleans())
def test_words_and_grids_are_read_back_as_they_were_written(tmp_path_factory, rows, columns, levels, seed, whole_bits):
    levels = 1 << (levels - 1).bit_length() // 2 + 1 if whole_bits else levels
    indices, folder = (
        np.random.default_rng(seed).integers(levels, size=(2, rows * columns)),
        tmp_path_factory.mktemp("words"),
    )
    nothing = torch.zeros(2, 1, 1)
    fields = dict.fromkeys(("reflection", "precoder", "sinr", "relaxed", "gain"), nothing + 0j)
    fields["status"] = torch.zeros(2, dtype=torch.long)
    for name in ("codes.hex", "codes.csv"):
        save_solution(
            folder / name, irs.Solution(indices=torch.tensor(indices), **fields), {"levels": levels}, (rows, columns)
        )
    words, each = (folder / "codes.hex").read_text().split(), int(np.ceil(np.log2(levels)))
    assert [int(word, 16) for word in words] == [int("".join(f"{code:0{each}b}" for code in row), 2) for row in indices]
    assert {len(word) for word in words} == {2 + int(np.ceil(rows * columns * each / 4))}
    np.testing.assert_array_equal(irs.from_words(words, levels=levels, elements=rows * columns), indices)
    assert irs.to_words(irs.from_words(words[0], levels=levels), levels=levels) == words[:1]
    with open_variables([folder / "codes.csv"], 1e9) as (variable,):
        grids = np.stack([column.numbers()[0] for column in variable.table.unnamed_columns()], 1)
    np.testing.assert_array_equal(grids, indices.reshape(2 * rows, columns))


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.uint64, np.float32, bool])
@pytest.mark.parametrize("name", ["plain.npz", "v7.mat", "v73.mat"])
def test_grids_of_any_type_are_read_row_by_row(name, dtype):
    groups, stuck = (np.arange(20) % 7 == 0) * 1, np.where(np.arange(20) == 7, 3, -1)
    content = {
        "tiles": groups.reshape(4, 5).astype(dtype, order="F"),
        "dead": stuck.reshape(4, 5) * 1.0,
        "shares": [1, 2, 4],
    }
    result = run(name, OURS | content, "--noise-dbm 30 --groups tiles --start tiles --stuck dead --weights shares")
    assert_same_answer(result, groups=groups, start=groups, stuck=stuck, objective=irs.MaxMinSinr([1, 2, 4]))


def test_a_grid_for_each_draw_and_one_of_the_wrong_shape():
    start = np.arange(100).reshape(5, 20) % 3
    for grids in (start.reshape(5, 2, 10), start.reshape(5, 2, 10).transpose(1, 2, 0)):
        assert_same_answer(
            run("v5.mat", OURS | {"last": grids}, "--noise-dbm 30 --start last", "answer.npz"), start=start
        )
    assert "grid of 2 x 10, which --grid is not" in refusal("v5.mat", None, "--noise-dbm 30 --start last --grid 10x2")
    assert "--grid has 21 elements, but N=20" in refusal("v5.mat", None, "--noise-dbm 30 --grid 3x7")
