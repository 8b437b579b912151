"""Measured states as instruments and people save them. Each spelling gives the clean one's, or an error."""

import pickle
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
import skrf
from commands import main
from reference import links

import irs_torch as irs

pytestmark = [pytest.mark.usefixtures("own_folder"), pytest.mark.filterwarnings("error::RuntimeWarning")]
STATES = 10 ** (np.array([-2.37, -2.7]) / 20) * np.exp(1j * np.radians([-82, 27.4]))
(A, B), CLEAN = STATES, "code,magnitude (dB),phase (deg)\n0,-2.37,-82\n1,-2.7,27.4\n"
BAND = np.array([5.2e9, 5.3e9, 5.4e9])


def loaded(*contents, suffix="csv", **options):
    paths = [Path(f"{at}.{suffix}") for at in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return irs.load_states(paths, **options, quiet=True).numpy()


TABLES = {
    "clean": CLEAN,
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " "),
    "a title": "Magnitude, phase\nUnit cell at 5,3 GHz,,\n\n" + CLEAN,
    "empty rows and trailing separators": CLEAN.replace("\n", ",\n,,,\n\n"),
    "a byte-order mark": CLEAN.encode("utf-8-sig"),
    "Windows": "Zustand;Winkel [°];Betrag [dB]\r\naus;-82;-2,37\r\nein;27,4;-2,7\r\n",
    "a row of units": "State,Amplitude,Phase\n-,dB,degrees\n0,-2.37,-82\n1,-2.7,27.4",
    "units in the cells": "Mag,Phase\n\N{MINUS SIGN}2.37 dB,-82°\n-2.7 dB,27.4°",
    "names run together": "MagdB,PhaseDeg\n-2.37,-82\n-2.7,27.4",
    "NumPy's header": "# s11_db s11_deg\n-2.37e+00 -8.2e+01\n-2.7e+00 2.74e+01",
    "a frequency in the names": "|S11| at 5.3 GHz (dB),∠S11 at 5.3 GHz (°)\n-2.37,-82\n-2.7,27.4",
    "rows out of order": "code,magnitude (dB),phase (deg)\n1,-2.7,27.4\n0,-2.37,-82\n",
    "voltages": "Bias (V),S11 (dB),Phase (deg)\n19.8,-2.37,278\n0,-2.7,27.4\n",
    "return loss": "Return loss (dB),Phase (deg)\n2.37,-82\n2.7,27.4\n",
    "linear and radians": f"mag (linear),arg (rad)\n{abs(A)},{np.angle(A)}\n{abs(B)},{np.angle(B)}",
    "real and imaginary": f"Im,Re\n{A.imag},{A.real}\n{B.imag},{B.real}",
    "an angle of incidence": "Angle (deg),dB,Phase (deg)\n30,-2.37,-82\n30,-2.7,27.4",
    "one frequency": "Freq (MHz),dB,deg\n5300,-2.37,-82\n5300,-2.7,27.4",
    "a code and a state": "code,state,dB,deg\n1,on,-2.7,27.4\n0,off,-2.37,-82",
    "a code and other bits": "bits,code,dB,deg\n00,1,-2.7,27.4\n01,0,-2.37,-82",
    "a label and an index": "state,index,dB,deg\non,1,-2.7,27.4\noff,0,-2.37,-82",
    "a scan angle": "scan (deg),dB,S11 (deg)\n30,-2.37,-82\n30,-2.7,27.4",
    "theta for the phase": "code,dB,theta (deg)\n0,-2.37,-82\n1,-2.7,27.4",
    "a loss with the other sign": "Return loss (dB),Phase (deg)\n-2.37,-82\n-2.7,27.4\n",
    "a total below": CLEAN + "Total,-5.07,-54.6\n",
    "labels like a total": "label,dB,deg\nmean,-2.37,-82\nhigh,-2.7,27.4",
    "labels like comments": "label,dB,deg\n#1,-2.37,-82\n#2,-2.7,27.4",
    "a row that is commented out": CLEAN + "#2,-3,90",
    "a note below": CLEAN + "Measured by Ada\n",
}
SWEEPS = {
    "one below the other": "state,f (GHz),dB,deg\n1,5.2,-2.7,17.4\n1,5.4,-2.7,37.4\n0,5.2,-2.37,-72\n0,5.4,-2.37,-92",
    "by a simulator's variable": '"C [pF]","Freq [GHz]","dB(S(1,1)) []","ang_deg(S(1,1)) [deg]"\n'
    "2,5.3,-2.37,-82\n1,5.3,-2.7,27.4\n2,5.4,-3,-99\n1,5.4,-1,0",
    "a loss with one negative cell": "f (GHz),a loss (dB),a (deg),b loss (dB),b (deg)\n"
    "4,-0.01,0,0.1,0\n5.3,2.37,-82,2.7,27.4",
    "phases in another order": "f (GHz),off (dB),on (dB),on (deg),off (deg)\n5.3,-2.37,-2.7,27.4,-82\n6,0,0,0,0",
    "numbered columns in another order": "f (GHz),A1 (dB),A2 (dB),P2 (deg),P1 (deg)\n5.3,-2.37,-2.7,27.4,-82",
    "side by side": "Frequency;off (dB);on (dB);off (deg);on (deg)\n"
    "5.300.000.000;-2,37;-2,7;-82;27,4\n5.400.000.000;0;0;0;0",
}


@pytest.mark.parametrize("kind", [*TABLES, *SWEEPS])
def test_each_spelling_of_a_table_reads_as_the_clean_one(kind):
    found = loaded(TABLES[kind]) if kind in TABLES else loaded(SWEEPS[kind], frequency=5.3e9)
    np.testing.assert_allclose(found, STATES)


def test_units_and_parameters_that_the_caller_gives():
    np.testing.assert_allclose(loaded("mag,phase\n-2.37,-82\n-2.7,27.4", units="dB,deg"), STATES)
    both = "S11 (dB),S21 (dB),S11 (deg),S21 (deg)\n-9,-2.37,5,-82\n-9,-2.7,6,27.4"
    np.testing.assert_allclose(loaded(both, parameter="s21"), STATES)
    each = [f'"Freq [GHz]","mag(S(1,1)) []","ang_rad(S(1,1)) [rad]"\n5.3,{abs(one)},{np.angle(one)}' for one in STATES]
    np.testing.assert_allclose(loaded(*each), STATES)


@pytest.mark.parametrize(
    "layout",
    [
        "!CSV A.01.01\n!Date: Monday, May 5\n\nBEGIN CH1_DATA\nFreq(Hz),S11(DB),S11(DEG)\n5300000000,{db},{deg}\nEND\n",
        "# Version 1.00\n#\nfreq[Hz];re:Trc1_S11;im:Trc1_S11;\n5.3E+009;{re};{im};\n",
        "   Frequency / GHz      S1,1/abs,dB     S1,1/arg,degrees\n-----------\n    5.3     {db}     {deg}\n",
        '#Parameters = {{w=1; h=2}}\n#"Frequency / GHz"\t"S1,1 [Re]"\t"S1,1 [Im]"\t"Ref.Imp. [Re]"\t"Ref.Imp. [Im]"\n'
        "#----\n5.3\t{re}\t{im}\t377\t0\n",
    ],
    ids=["a block of data", "traces", "aligned columns", "with the impedance"],
)
def test_a_sweep_for_each_state_as_instruments_export_it(layout):
    parts = [
        {"db": 20 * np.log10(abs(one)), "deg": np.angle(one, True), "re": one.real, "im": one.imag} for one in STATES
    ]
    np.testing.assert_allclose(loaded(*(layout.format(**one) for one in parts), suffix="txt", frequency=5.3e9), STATES)


def test_codes_in_binary_and_codes_that_do_not_count_from_zero():
    table = "bits,dB,deg\n" + "\n".join(
        f"{code},0,{angle}" for code, angle in [("00", 0), ("01", 90), ("11", 270), ("10", 180)]
    )
    np.testing.assert_allclose(loaded(table), 1j ** np.arange(4), atol=1e-12)
    np.testing.assert_allclose(loaded(CLEAN.replace("\n0,", "\n2,")), STATES[::-1])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN.replace(" (dB)", ""), {}, "whether the column 'magnitude' is in dB or linear"),
        (CLEAN.replace(" (deg)", ""), {}, "whether the column 'phase' is in deg or rad"),
        ("|S11|,Phase (deg)\n0.7,-82\n0.8,27", {}, "in dB or linear"),
        (CLEAN.replace("(dB)", "(%)"), {}, "in dB or linear"),
        (CLEAN, {"units": "linear"}, "in dB, but --units says linear"),
        (CLEAN, {"units": "volts"}, "units must be"),
        (CLEAN.replace("(dB)", "(lin)"), {}, "cannot be a linear magnitude"),
        (CLEAN.replace(".", ","), {}, "decimal commas"),
        (CLEAN.replace("27.4", ""), {}, "line 3.* is not a number"),
        (CLEAN + "difference,-0.33,109.4", {}, "Remove that row"),
        (CLEAN + "3,-3,90", {}, "codes in the column 'code' .* are 0, 1, 3, and do not count"),
        ("bits,dB,deg\n00,0,0\n01,0,90\n11,0,270", {}, "are 00, 01, 11, and do not count"),
        ("code,dB,deg\n0x0,0,0\n0x1,0,90\n0xa,0,270", {}, "and do not count"),
        ("code,dB,deg\n1,0,90\n2,0,180\n3,0,270", {}, "and do not count"),
        ("label,dB,deg\nlow,-1,0\nhigh,-3,180\nmean,-2,90", {}, "line 4: 'mean' may be a state, or else a total"),
        ("label,dB,deg\nlow,-1,0\n!on,-2,90\nhigh,-3,180", {}, "line 3: '!on' may be a state, or else a comment"),
        ("Winkel [°];Betrag [dB]\n-82;-2,37\n27,4;-2,7".encode("cp1252"), {}, "Save text as UTF-8.* Line 1"),
        (CLEAN + "1,-3,90", {}, "line 4.* comes a second time"),
        (CLEAN.partition("\n")[2], {}, "no header with a magnitude and a phase"),
        (CLEAN.rpartition("1,")[0], {}, "found 1 of at least 2 states"),
        (CLEAN, {"frequency": 5.3e9}, "states no frequencies"),
        ("S11 (dB),S21 (dB),S11 (deg),S21 (deg)\n0,0,0,0\n0,0,0,0", {}, "holds S11 and S21"),
        (SWEEPS["one below the other"], {}, "say at which frequency"),
        (SWEEPS["one below the other"].replace(" (GHz)", ""), {"frequency": 5.3e9}, "no unit for the column 'f'"),
        ("f (GHz),dB,deg\n5.2,0,0\n5.4,0,0\n5.2,0,90\n5.4,0,90", {"frequency": 5.3e9}, "found 1 of at least 2"),
        ("scan_theta [deg],state,dB(S(1:1))\n20,0,-1\n20,1,-2", {}, "0 phases.* An angle of scan is no phase"),
        ("Theta [deg],state,dB(S(1:1))\n20,0,-1\n20,1,-2", {}, "0 phases"),
        ("Angle (deg),dB\n30,-1\n30,-2", {}, "0 phases"),
        ("index,bits,dB,deg\n0,1,0,0\n1,0,0,180", {}, "different orders, in 'index' and 'bits'"),
        ("loss (dB),deg\n3,0\n-3,180", {}, "their sign is unclear"),
        ("f (GHz),a dB,b dB,c dB,d deg,a deg,e deg\n5.3,0,0,0,0,0,0", {}, "a name that pairs them"),
        (CLEAN, {"where": "theta=0"}, "no column 'theta'"),
        (CLEAN, {"where": "code=7"}, "'code' has 0, 1"),
        (CLEAN, {"where": "code"}, "takes COLUMN=VALUE"),
        (CLEAN, {"phase": "P"}, "no table of states has a column for --phase P"),
        (CLEAN, {"max_gb": 1e-7}, "over the limit"),
        (b"PK\x03\x04\x00\x00", {}, "in a spreadsheet, as 'CSV UTF-8'"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_what_a_table_leaves_unclear_is_asked_for(content, options, message):
    with pytest.raises(ValueError, match=message):
        loaded(content, **options)


def network(values, ports=1, hertz=BAND):
    """With these values as S11, or for more ports as S21."""
    matrices = np.full((len(hertz), ports, ports), 0.1 + 0.2j)
    matrices[:, min(ports - 1, 1), 0] = values
    return skrf.Network(f=hertz, f_unit="Hz", s=matrices, name="cell")


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize(("ports", "form"), [(1, "ri"), (2, "db"), (4, "ma")])
def test_what_scikit_rf_writes_and_its_networks(version, ports, form):
    networks, options = [network(one * np.array([0.5, 1, 1j]), ports) for one in STATES], {"frequency": "5300 MHz"}
    options |= {"parameter": "S21"} if ports > 1 else {}
    texts = [one.write_touchstone(return_string=True, form=form, version=version) for one in networks]
    np.testing.assert_allclose(loaded(*texts, suffix=f"s{ports}p" if version == "1.0" else "ts", **options), STATES)
    np.testing.assert_allclose(irs.load_states(networks, **options, quiet=True), STATES)


@pytest.mark.parametrize(
    "first",
    [
        "! Ångström's cell\r\n# GHz S DB R 50\r\n5.3\t-2.37\t-82 ! a marker\r\n",
        "#  r 50.0 db hz\n  5.3E+09  -2.37E+00  -8.2E+01".encode("utf-8-sig"),
        "# MHz S DB R 50,0\n5300,0 -2,37 -82,0\n",
        f"5.3 {abs(A)} -82\n",
        "# GHZ S DB\n5.4 -3 0\n5.3 -2.37 -82\n! Port Impedance 50 0\n! Port Impedance 50 0\n",
        "[Version] 2.0\n# GHz S DB R 50\n[Number of Ports] 1\n[Number of Frequencies] 1\n"
        "[Begin Information]\nA cell\n[End Information]\n[Network Data]\n5.3 -2.37 -82\n[End]\n",
        "! Gamma at 5 V\n! Port impedance 50 Ohm\n! Port 1 is the horn\n# GHz S DB R +5.0E+01\n5.3 -2.37 -82!marker",
        "# GHz S DB R 50! options\n# Hz Y RI R 75\n5.3 -2.37 -82\n",
        "# GHz S DB\n5 0 0\n! Gamma ! 0 1\n! Port Impedance70 0\n5.3 -2.37 -82\n! Gamma ! 0 1\n! Port Impedance50 0\n",
    ],
    ids=[
        "comments",
        "options in any order",
        "decimal commas",
        "no options",
        "descending",
        "information",
        "comments that look like data",
        "a second line of options",
        "impedances",
    ],
)
def test_touchstone_as_instruments_write_it(first):
    np.testing.assert_allclose(loaded(first, "# GHz S DB R 50\n5.3 -2.7 27.4", suffix="S1P", frequency=5.3e9), STATES)


def test_a_two_port_file_lists_s21_before_s12():
    texts = [f"# GHz S RI R 50\n5.3 0 0 {one.real} {one.imag} 0.5 0 0 0" for one in STATES]
    np.testing.assert_allclose(loaded(*texts, suffix="s2p", parameter="S21"), STATES)
    for parameter, message in [(None, "has 2 ports. Say which"), ("S31", "no parameter 'S31'"), ("T", "no parameter")]:
        with pytest.raises(ValueError, match=message):
            loaded(*texts, suffix="s2p", parameter=parameter)


def test_a_delay_is_interpolated_exactly_across_the_cut_and_never_beyond_the_band():
    def delayed(hertz):
        return STATES * np.exp(-2j * np.pi * 2.5e-9 * hertz[:, None])

    networks, band = [network(one) for one in delayed(BAND).T], np.linspace(5.2e9, 5.4e9, 7)
    for frequency in (band, "5.2GHz:5.4GHz:7"):
        np.testing.assert_allclose(irs.load_states(networks, frequency=frequency, quiet=True), delayed(band)[:, None])
    with pytest.raises(ValueError, match=r"5\.401 GHz was not measured.* covers 5\.2 to 5\.4 GHz"):
        irs.load_states(networks, frequency=[5.3e9, 5.401e9])
    with pytest.raises(ValueError, match="have its unit"):
        irs.load_states(networks, frequency=5.3)
    with pytest.raises(ValueError, match=r"turns by 180 degrees or more from 5\.2 to 5\.3 GHz"):
        irs.load_states([network([1, -1, 1])] * 2, frequency=5.25e9, quiet=True)


def test_a_metal_plate_and_an_empty_room_take_out_the_setup():
    def measured(reflection, leak):
        return network(leak + 0.01 * np.exp(-1j * BAND / 1e8) * reflection)

    for leak, empty in [(0, None), (0.02j, measured(0, 0.02j))]:
        found = irs.load_states(
            [measured(one, leak) for one in STATES], frequency=BAND, metal=measured(-1, leak), empty=empty
        )
        np.testing.assert_allclose(found, np.tile(STATES, (3, 1, 1)))
    for references, message in [({"empty": empty}, "needs --metal"), ({"empty": empty, "metal": empty}, "must differ")]:
        with pytest.raises(ValueError, match=message):
            irs.load_states([empty, empty], frequency=5.3e9, **references)


@pytest.mark.parametrize(
    ("first", "message"),
    [
        ("# GHz S DB R 50\n5.2 -2 -70\n5.3 -2.37", "cut short"),
        (
            "[Version] 2.0\n[Number of Ports] 1\n[Number of Frequencies] 2\n[Network Data]\n5.3 1 0",
            "1 of its 2 frequencies",
        ),
        ("! nothing yet", "has no data"),
        ("# GHz Y RI R 50\n5.3 1 0", "Y-parameters"),
        ("# GHz S XY R 50\n5.3 1 0", "'xy' in its line of options"),
        ("# GHz S RI R 377\n5.3 1 0", "refers to 50 ohms, but 0.s1p to 377"),
        ("5.3 1 0\n5.3 1 90", "several values at one frequency"),
        ("5.3 nan 0", "no finite value"),
        (pickle.dumps(network(1)), "nor a Touchstone file"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "pickle",
)
def test_a_bad_touchstone_file_is_named(first, message):
    with pytest.raises(ValueError, match=message):
        loaded(first, "5.3 1 0", suffix="s1p", frequency=5.3e9)


def numbered(*names):
    for at, name in enumerate(names):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(f"# GHz S DB R 50\n5.3 0 {10 * at}")
    return np.degrees(np.angle(irs.load_states(names, quiet=True)))


@pytest.mark.parametrize(
    "names",
    [
        "0 1 2 3",
        "1 2 3",
        "00 01 10 11",
        "bias_-5V bias_0V bias_12V",
        "20V 10V 5V",
        "0 90 180",
        "0_9.5V 1_0V 2_4V",
        "b a",
    ],
)
def test_files_in_an_order_that_their_numbers_allow(names):
    found = numbered(*(f"{name}.s1p" for name in names.split()))
    np.testing.assert_allclose(found, 10 * np.arange(len(found)), atol=1e-9)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (sorted(f"{code}.s1p" for code in range(16)), "15.s1p comes before 2.s1p.*Give them as 0.s1p 1.s1p 2.s1p"),
        (["10.s1p", "2.s1p"], "10.s1p comes before 2.s1p"),
        (["0V/cell.s1p", "12V/cell.s1p", "5V/cell.s1p"], "12V/cell.s1p comes before 5V"),
        (["state0.s1p", "state1.s1p", "state3.s1p"], "lack the code 2"),
    ],
)
def test_files_whose_numbers_contradict_their_order(names, message):
    with pytest.raises(ValueError, match=message):
        numbered(*names)


def test_only_touchstone_needs_scikit_rf(monkeypatch):
    monkeypatch.setitem(sys.modules, "skrf.io.touchstone", None)
    np.testing.assert_allclose(loaded(CLEAN), STATES)
    with pytest.raises(ValueError, match="pip install scikit-rf"):
        loaded("5.3 1 0", "5.3 1 0", suffix="s1p")


def test_the_command_lists_each_code_and_takes_a_table_for_each_subcarrier(capsys):
    table = STATES * np.array([[1], [0.9j], [-0.8]])
    for name, values in zip(("off", "on"), table.T, strict=True):
        network(values).write_touchstone(name)
    np.savez("band.npz", **dict(zip(("direct", "bs_irs", "irs_user"), links(2, 9, 4, batch=(3,)), strict=True)))

    def command(flags):
        main(shlex.split(f"band.npz --noise-dbm 30 --states-from off.s1p on.s1p --power-dbm 30 -o out.npz {flags}"))
        return np.load("out.npz")

    np.testing.assert_allclose(command("--frequency 5,2GHz")["states"], STATES)
    assert "code 0:   -2.37 dB at  -82.0 degrees   (off.s1p)\n  code 1:   -2.70 dB" in capsys.readouterr().out
    shared = "--direct direct:sum --bs-irs bs_irs:snm --irs-user irs_user:sun"
    for frequencies in ("5.2GHz,5.3GHz,5.4e9", "5.2GHz 5300MHz 5.4GHz", "5.2GHz:5.4GHz:3"):
        saved = command(f"{shared} --frequency {frequencies}")
        np.testing.assert_allclose(saved["reflection"], np.take_along_axis(table, saved["indices"], 1))
    for flags in (f"{shared} --frequency 5.2GHz,5.3GHz", "--frequency 5.2GHz:5.4GHz:3"):
        with pytest.raises(SystemExit, match="frequencies need channels with an axis s"):
            command(flags)


@pytest.mark.parametrize(
    ("keywords", "values"),
    [
        ("[Two-Port Data Order] 21_12\n[Matrix Format] Lower", "0 0 {} 0.5 0"),
        ("[Matrix Format] Upper\n[Two-Port Data Order] 21_12", "0 0 {} 0.5 0"),
        ("[Matrix Format] Lower", "0 0 {} 0.5 0"),
        ("[Two-Port Data Order] 12_21 ! and not 21_12", "0 0 0.5 0 {} 0 0"),
        ("[Two-Port Data Order] 21_12 ! and not 12_21", "0 0 {} 0.5 0 0 0"),
    ],
)
def test_s21_in_each_layout_of_version_2(keywords, values):
    head = f"[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n{keywords}\n[Network Data]\n5.3 "
    texts = [head + values.format(f"{one.real} {one.imag}") for one in STATES]
    np.testing.assert_allclose(loaded(*texts, suffix="ts", parameter="S21"), STATES)


def test_impedances_are_compared_where_the_states_are_taken():
    texts = [f"5 1 0\n! Port Impedance 50 0\n6 1 0\n! Port Impedance {ohms} 0\n" for ohms in (50, 70)]
    assert loaded(*texts, suffix="s1p", frequency=5e9).tolist() == [1, 1]
    with pytest.raises(ValueError, match="refers to 60 ohms"):
        loaded(*texts, suffix="s1p", frequency=5.5e9)


def pasted(*contents, **options):
    """The states, with the flag that the error shows."""
    with pytest.raises(ValueError, match="as in --") as caught:
        loaded(*contents, **options)
    words = shlex.split(str(caught.value).rpartition("as in ")[2])
    return loaded(
        *contents, **options, **{name[2:]: value for name, value in zip(words[::2], words[1::2], strict=True)}
    )


POLAR = [(-2.37, -82), (-2.7, 27.4)]


@pytest.mark.parametrize("key", ["state []", "C [pF]"])
@pytest.mark.parametrize("band", [[5.3], [5.3, 5.4]])
def test_one_scan_angle_out_of_several(key, band):
    rows = [f"{tilt},{k},{f},{db},{deg + tilt}" for k, (db, deg) in enumerate(POLAR) for tilt in (0, 40) for f in band]
    text = "\n".join([f"scan_theta [deg],{key},Freq [GHz],dB(S(1:1)) [],ang_deg(S(1:1)) [deg]", *rows])
    np.testing.assert_allclose(pasted(text, frequency=5.3e9), STATES)
    for where in ({"SCAN_THETA": 40.0}, ["1=40deg"]):
        np.testing.assert_allclose(loaded(text, frequency=5.3e9, where=where), STATES * np.exp(1j * np.radians(40)))


def test_columns_that_the_caller_names():
    rows = [f"{k},{db},-35,{deg}" for k, (db, deg) in enumerate(POLAR)]
    for header, names in [("code,A,B,C", "AC"), ("code,A,cross (dB),C", "AC"), ("code,A,B,C", (2, 4)), ("", "24")]:
        found = loaded("\n".join([header, *rows]), magnitude=names[0], phase=names[1], units="dB,deg")
        np.testing.assert_allclose(found, STATES)
    np.testing.assert_allclose(pasted("dB,cross (dB),deg\n-2.37,-35,-82\n-2.7,-35,27.4"), STATES)


def test_the_cross_polar_column_is_no_state():
    names = [f"SZmax({mode}),Zmax(1) [{unit}]" for mode in (2, 1) for unit in ("dB", "deg")]
    texts = ["\t".join(["f (GHz)", *names]) + f"\n5.3\t-35\t60\t{db}\t{deg}" for db, deg in POLAR]
    np.testing.assert_allclose(pasted(*texts), STATES)
    with pytest.raises(ValueError, match="found 1 of at least 2"):
        loaded(texts[0], parameter="SZmax(1),Zmax(1)")


def test_phases_alone():
    with pytest.warns(RuntimeWarning, match="magnitude is taken as 1"):
        np.testing.assert_allclose(loaded("code,phase (deg)\n1,27.4\n0,-82"), STATES / abs(STATES))


def test_magnitudes_and_phases_in_files_of_their_own():
    np.testing.assert_allclose(loaded("code,deg\n1,27.4\n0,-82", "Cell\n\ncode,dB\n0,-2.37\n1,-2.7"), STATES)
    np.testing.assert_allclose(
        loaded("f (GHz),off (dB),on (dB)\n5,-2.37,-2.7\n6,-2.37,-2.7", "f (MHz),on (deg),off (deg)\n5300,27.4,-82"),
        STATES,
    )
    files = {
        "off_size": "dB\n5.3,-2.37",
        "on_size": "dB\n5.3,-2.7",
        "on_turn": "deg\n5.3,27.4",
        "off_turn": "deg\n5.3,-82",
    }
    for name, text in files.items():
        Path(name).write_text(f"f (GHz),{text}")
    np.testing.assert_allclose(irs.load_states(list(files), quiet=True), STATES)


def cst_blocks(*quantities, tilts=(0,)):
    return "".join(
        f'#Parameters = {{C={2 - k}; h=1.5; theta={tilt}}}\n#"Frequency / GHz"\t"{name} ({k + 1}) [{kind}]"\n'
        f"#------\n5.3\t{polar[part] + tilt + offset}\n5.4\t0\n#\n"
        for name, kind, part, offset in quantities
        for k, polar in enumerate(POLAR)
        for tilt in tilts
    )


def test_the_blocks_of_a_parameter_sweep():
    size, turn = ("SZmax(1),Zmax(1)", "Magnitude in dB", 0, 0), ("SZmax(1),Zmax(1)", "Phase in degrees", 1, 0)
    cross = [("SZmax(2),Zmax(1)", *one[1:3], -30) for one in (size, turn)]
    options = {"suffix": "txt", "frequency": 5.3e9}
    np.testing.assert_allclose(loaded(cst_blocks(size), cst_blocks(turn), **options), STATES)
    np.testing.assert_allclose(loaded(cst_blocks(turn, size), **options), STATES)
    np.testing.assert_allclose(pasted(cst_blocks(*cross, size, turn), **options), STATES)
    np.testing.assert_allclose(pasted(cst_blocks(size, turn, tilts=(0, 30)), **options), STATES)


@pytest.mark.parametrize("run", ["({})", "(C={}.5)"])
def test_blocks_of_aligned_columns(run):
    texts = [
        "".join(
            f"   Frequency / GHz    S1,1 {run.format(k)}/{kind}\n{'-' * 50}\n   5.3   {polar[part]}\n   5.4   0\n\n"
            for k, polar in enumerate(POLAR)
        )
        for part, kind in enumerate(["abs,dB", "arg,degrees"])
    ]
    np.testing.assert_allclose(loaded(*texts, suffix="txt", frequency=5.3e9), STATES)
