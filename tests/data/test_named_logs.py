"""Logs that need the user to name something: columns by number, codebooks, selections, bands and receivers."""

import shlex
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from commands import main
from reference import all_settings, gaussian, sinr

import irs_torch as irs
from benchmarks import logs
from irs_torch._files import as_conditions
from irs_torch._laboratory.logs import Codebook, LogWishes, load_log

pytestmark = pytest.mark.usefixtures("own_folder")
PATHS = 1e-4 * gaussian(np.random.default_rng(0), 13)
NUMBERS = np.random.default_rng(0).permutation(2**12)[:300]
BITS = NUMBERS[:, None] >> np.arange(12)[::-1] & 1
WORDS = [f"0x{number:03x}" for number in NUMBERS]


def dbm_of(x, paths=PATHS):
    return 20 * np.log10(abs(paths[0] + x @ paths[1:])) + 30


DBM = dbm_of(1 - 2 * BITS).round(3)
PLAIN = [f"{word},{dbm}" for word, dbm in zip(WORDS, DBM, strict=True)]


def write(name, *lines):
    Path(name).write_text("\n".join([*lines, ""]))


def read(patterns="Word", readings="Level", files=("log.csv",), codebook=None, where=None):
    book = codebook and Codebook.named(codebook)
    wishes = LogWishes(patterns, readings.split("+"), True, 2, None, 8, {}, book, as_conditions(where))
    return load_log([Path(name) for name in files], wishes)


def assert_clean(found, rows=slice(None)):
    np.testing.assert_array_equal(found.indices, BITS[rows])
    np.testing.assert_allclose(10 * np.log10(found.readings[:, 0]) + 30, DBM[rows])


@pytest.mark.parametrize("above", [[], ["Room 2"], ["Power,10"], ["Note,Word,Level"], ["A,B,C", ",,dBm"], ["# a,b,c"]])
def test_columns_by_their_numbers(above):
    write("log.csv", *above, *(f"on,{line}" for line in PLAIN))
    assert_clean(read("2", "3"))


def test_a_damaged_first_line_is_no_title():
    write("log.csv", "0x123,about -40", *PLAIN)
    assert "torn: line 1 of" in read("1", "2").report
    write("log.csv", "0x123,", *PLAIN)
    assert read("1", "2").unread == 1


def test_a_numbered_column_keeps_its_unit_and_a_name_goes_before_a_number():
    write("log.csv", "Word,Level (dBW)", *(f"{word},{dbm - 30}" for word, dbm in zip(WORDS, DBM, strict=True)))
    assert_clean(read("1", "2"))
    write("log.csv", "Note,Word,1", *(f"on,{line}" for line in PLAIN))
    assert_clean(read("Word", "1"))
    with pytest.raises(ValueError, match="no column or variable 4"):
        read("Word", "4")


def test_a_range_of_columns_with_signs():
    np.savetxt("log.csv", np.c_[2 * BITS - 1, DBM])
    assert_clean(found := read("1-12", "13"))
    assert "-1 as code 0" in found.report


@pytest.mark.parametrize("spell", [lambda bits: irs.to_words(bits, levels=2)[0], lambda bits: "".join(map(str, bits))])
def test_a_word_for_each_board(spell):
    rows = (f"{spell(bits[:8])},{dbm},{spell(bits[8:])}" for bits, dbm in zip(BITS, DBM, strict=True))
    write("log.csv", "Board A,Level,Board B", *rows)
    assert_clean(read("board*"))


@pytest.mark.parametrize(
    "torn",
    [
        "0x12,-40",
        "0x123,-40x456,-41",
        "0x1230x456,-41",
        "0x123,-4.1.2e",
        '0x123,"-4',
        "x123,-40",
        "0x12\0\0\0\0,-40",
        "7,-40",
    ],
)
def test_a_torn_line_is_left_out_and_named(torn):
    write("log.csv", "Word,Level", *PLAIN[:99], torn, *PLAIN[99:])
    assert_clean(found := read())
    assert "torn: line 101 of log.csv" in found.report
    write("log.csv", "Word,Level", *PLAIN[:99], *[torn] * 9, *PLAIN[99:])
    with pytest.raises(ValueError, match="line 10"):
        read()


def test_a_torn_line_is_an_error_where_it_would_shift_the_rows_of_another_file():
    write("tried.csv", "Word", *WORDS[:99], "0x1", *WORDS[100:])
    write("heard.csv", "Level", *map(str, DBM))
    with pytest.raises(ValueError, match="line 101"):
        read(files=["tried.csv", "heard.csv"])


BOOKS = {
    "by name": lambda keys: ["Word;Beam", *(f"{word};{key}" for word, key in zip(WORDS, keys, strict=True))],
    "by values": lambda keys: ["Index,Pattern", *map("{},{}".format, keys, WORDS)],
    "without a header": lambda keys: list(map("{} {}".format, keys, WORDS)),
    "a column for each element": lambda keys: [
        f"{key},{str(bits)[1:-1]}" for key, bits in zip(keys, BITS.tolist(), strict=True)
    ],
}


@pytest.mark.parametrize("book", BOOKS)
@pytest.mark.parametrize("keys", [np.arange(300)[::-1] + 1, np.linspace(-60, 60, 300)], ids=["numbers", "angles"])
def test_a_log_that_points_into_a_codebook(book, keys):
    write("book.csv", *BOOKS[book](keys))
    rows = np.arange(300)[::-2]
    write("log.csv", "Beam (deg),Level", *(f"{keys[row]:.12f},{DBM[row]}" for row in rows))
    assert_clean(read("Beam", codebook="book.csv"), rows)


@pytest.mark.parametrize("first", [0, 1])
def test_a_codebook_without_keys_is_counted_only_where_the_log_shows_from_what(first):
    write("book.txt", *WORDS)
    scipy.io.savemat("book.mat", {"W": BITS.T, "carrier": 5e9})
    write("log.csv", "Beam,Level", *(f"{first + row},{dbm}" for row, dbm in enumerate(DBM)))
    np.savez("log.npz", Beam=first + np.arange(300.0), Level=DBM, W=BITS)
    for book in ("book.txt", "book.mat", "book.mat:W:nt"):
        assert_clean(found := read("Beam", codebook=book))
        assert f"counted from {first}" in found.report
    assert_clean(read("Beam", files=["log.npz"], codebook="log.npz"))
    write("log.csv", "Beam,Level", *(f"{row},{DBM[row]}" for row in range(1, 299)))
    with pytest.raises(ValueError, match="from 0 or from 1"):
        read("Beam", codebook="book.txt")


def test_two_angles_and_a_codebook_with_more_columns():
    angles = [f"{row // 20 * 10},{row % 20}" for row in range(300)]
    write("log.csv", "az angle,el angle,Level", *map("{},{}".format, angles, DBM))
    write("book.csv", "az angle,el angle,Word,Gain", *map("{},{},21.512".format, angles, WORDS))
    with pytest.raises(ValueError, match=r"as in --codebook book\.csv:Word"):
        read("*angle", codebook="book.csv")
    assert_clean(read("*angle", codebook="book.csv:Word"))
    write("book.csv", "az angle,el angle,Word", *map("{},{}".format, angles[:200], WORDS))
    with pytest.raises(ValueError, match=r"line 202.* not among the 200 entries"):
        read("*angle", codebook="book.csv")


@pytest.mark.parametrize("book", ["book.txt", "book.csv", "book.npz"])
def test_a_codebooks_number_for_each_of_several_boards(book):
    sent = np.stack([NUMBERS >> 8, NUMBERS >> 4 & 15, NUMBERS & 15], 1)
    write("book.txt", *(f"0x{number:x}" for number in range(16)))
    write("book.csv", "Beam,Word", *(f"{number},0x{number:x}" for number in reversed(range(16))))
    np.savez("book.npz", W=np.arange(16)[:, None] >> np.arange(4)[::-1] & 1)
    write(
        "log.csv", "RIS a,RIS b,RIS c,Level", *(f"{a},{b},{c},{dbm}" for (a, b, c), dbm in zip(sent, DBM, strict=True))
    )
    np.savez("log.npz", sent=sent.T, Level=DBM)
    assert_clean(read("RIS*", codebook=book))
    assert_clean(read("sent", files=["log.npz"], codebook=book))


def test_a_label_with_a_semicolon_points_into_a_codebook():
    labels = [f"{row // 20 * 3 - 20} ; {row % 20}" for row in range(300)]
    write("log.csv", "az ; el,N=4,N=100", *map("{},-88.5,{}".format, labels, DBM))
    write("book.csv", *(f"{label.replace(' ', '')},{word}" for label, word in zip(labels, WORDS, strict=True)))
    for names in (("1", "3"), ("az ; el", "N=100")):
        assert_clean(read(*names, codebook="book.csv"))


def test_rows_are_chosen_by_their_values():
    write(
        "log.csv",
        "Site,f (MHz),Word,Level",
        *(f"{place},{word},-3" for word in WORDS for place in ("A,5400", "B,5300")),
        *(f"A,5300.0,{line}" for line in PLAIN),
    )
    for where in (["site=a", "f=5300"], ["1=A", "log.f=5.3GHz"]):
        assert_clean(read(where=where))
    with pytest.raises(ValueError, match="'Site' has A, B"):
        read(where="Site=C")
    with pytest.raises(ValueError, match="meets all of"):
        read(where=["Site=B", "f=5400"])


def test_a_file_for_each_receiver():
    write("near.csv", "Word,Level", *PLAIN)
    write("far.csv", "Level;Word", *(f"{dbm - 20};{word}" for word, dbm in zip(WORDS[:5:-1], DBM[:5:-1], strict=True)))
    assert_clean(found := read(files=["near.csv", "far.csv"]))
    np.testing.assert_allclose(found.readings[:, 1], np.where(np.arange(300) > 5, found.readings[:, 0] / 100, np.nan))
    write("near.csv", "Word,Level", *PLAIN[:100])
    with pytest.raises(ValueError, match="pieces of one receiver's log") as caught:
        read(files=["near.csv", "far.csv"])
    names = shlex.split(str(caught.value).rpartition("write ")[2])[1::2]
    assert np.isfinite(read(readings="+".join(names), files=["near.csv", "far.csv"]).readings).sum(0).tolist() == [
        100,
        294,
    ]


def command(line):
    main([*shlex.split(line), "-o", "out.npz"])
    return np.load("out.npz")


def test_a_band_is_solved_as_one_or_at_one_point(capsys):
    tones = [PATHS * np.exp(0.15j * tone * np.arange(13)) for tone in range(3)]
    trace = np.stack([dbm_of(1 - 2 * BITS, paths) for paths in tones])
    scipy.io.savemat("log.mat", {"sent": BITS, "trace": trace, "f": [5.2e9, 5.3e9, 5.4e9]})
    everything = np.stack([dbm_of(all_settings(2, 12), paths) for paths in tones])
    flags = "log.mat --patterns sent --levels 2 --readings-dbm trace"

    saved = command(f"{flags}:st --noise-dbm -120 --plot")
    true = np.array([dbm_of(x, paths) for x, paths in zip(saved["reflection"], tones, strict=True)])
    assert saved["sinr"].shape == (3, 1) and true.mean() == pytest.approx(everything.mean(0).max())
    np.testing.assert_allclose(10 * np.log10(saved["predicted_power"][:, 0]) + 30, true, atol=0.01)
    assert f"Best reading in the log: {trace.mean(0).max():.2f} dBm" in capsys.readouterr().out
    for where in ("s=2", "f=5.3GHz"):
        assert dbm_of(command(f"{flags}:st --where {where}")["reflection"], tones[1]) == pytest.approx(
            everything[1].max()
        )
    write("cell.csv", "f (GHz),a (dB),a (deg),b (dB),b (deg)", "5.2,0,0,-1,170", "5.4,-1,20,0,200")
    tabled = command(
        f"{flags}:st --noise-dbm -120".replace("--levels 2", "--states-from cell.csv --frequency 5.2GHz:5.4GHz:3")
    )
    assert np.array_equal(tabled["indices"], saved["indices"])
    for more, message in [
        (":st", "add --noise-dbm"),
        (":st --where s=4", "points 1 to 3"),
        (" --where a=1", "no column 'a'"),
    ]:
        with pytest.raises(SystemExit, match=message):
            command(flags + more)


def test_an_unnamed_axis_is_announced_before_the_fit(capsys, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("irs_torch._harness.solve_command.inputs.estimate_channels", interrupted)
    np.savez("log.npz", sent=BITS, trace=DBM[:, None].repeat(201, 1))
    with pytest.raises(SystemExit):
        command("log.npz --patterns sent --readings-dbm trace --levels 2")
    assert "taken to hold 201 users. If they are frequencies: --readings-dbm trace:ts" in capsys.readouterr().out


@pytest.mark.parametrize(("kind", "in_doubt"), [(logs.sweep, True), (logs.random, False)])
def test_the_best_logged_pattern_is_the_answer_where_the_range_reaches_below_it(kind, in_doubt):
    log = kind(np.random.default_rng(0))
    np.savez("log.npz", sent=log.patterns, heard=log.watts)
    flags = f"log.npz --patterns sent --readings heard --levels {log.levels}"
    fit, safe = (dict(command(flags + more)) for more in (" --trust-fit", ""))
    assert all(one["lowest_power"] < log.true_watts(one["indices"]) < one["highest_power"] for one in (fit, safe))
    assert (fit["lowest_power"] < log.watts.max()) == in_doubt
    np.testing.assert_array_equal(safe["indices"], log.patterns[log.watts.argmax()] if in_doubt else fit["indices"])


def test_logged_patterns_compete_by_the_objective():
    """The sum rate serves one user alone, so the other's reading says nothing against its answer."""
    other = 0.5e-4 * gaussian(np.random.default_rng(1), 13)
    np.savez("log.npz", sent=BITS, heard=np.stack([DBM, dbm_of(1 - 2 * BITS, other)], 1))
    saved = command("log.npz --patterns sent --readings-dbm heard --levels 2 --objective sum-rate --noise-dbm -60")
    assert dbm_of(saved["reflection"]) == pytest.approx(dbm_of(all_settings(2, 12)).max())


def test_the_command_reports_what_noisy_samples_deliver():
    rng = np.random.default_rng(0)
    truth = irs.CascadedChannels(gaussian(rng, 4, 33, 4), noise_power=1e-2)
    sent = irs.sounding_patterns(80, 32, levels=4)
    heard = truth.effective(1j**sent).numpy() + 1.1 * gaussian(rng, 80, 4, 4)
    np.savez("log.npz", sent=sent, I=heard.real, Q=heard.imag)
    saved = command("log.npz --patterns sent --readings I+Q:tum --levels 4 --noise-dbm 10")
    delivered = sinr(np.r_[1, saved["reflection"]] @ truth.phi.numpy(), saved["precoder"], 1e-2)
    assert abs(10 * np.log10(saved["sinr"] / delivered).mean()) < 2.5 and "error_variance_phi" in saved


def test_words_with_a_boards_marks():
    assert irs.from_words(["!0x1b", "#0X1B\r\n"], levels=4).tolist() == [[0, 1, 2, 3]] * 2
