import itertools
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat

import hil
from helpers import SMALL, shared_data

pytestmark = pytest.mark.filterwarnings("ignore:without --campaign")

AXES = {"tx_az": [-1.5, 0, 2, 7], "tx_el": [0, 1], "rx_az": [10, 20, 30, 40, 50], "rx_el": [-3, 0, 3]}
CAMPAIGN = {side: {"azimuth": AXES[f"{side}_az"], "elevation": AXES[f"{side}_el"]} for side in ("tx", "rx")}
VALUES = (np.arange(120).reshape(4, 2, 5, 3) / 4 - 7).astype(np.float32)
ROWS = [
    [*angles, value]
    for angles, value in zip(itertools.product(*AXES.values()), VALUES.ravel().tolist(), strict=True)
]
CLEAN = "tx_az,tx_el,rx_az,rx_el,inr_db\n" + "".join(",".join(map(str, row)) + "\n" for row in ROWS)


def imported(path, campaign=None, **options):
    return hil.import_sweep(
        path, "in.h5", campaign=campaign, options=hil.ImportOptions(**options), force=True
    )


def from_text(text, encoding="utf-8", **options):
    Path("t.csv").write_bytes(text.encode(encoding))
    return imported("t.csv", **options)


def assert_is_the_sample(run):
    assert [axis.tolist() for axis in run.grid.axes] == list(AXES.values())
    np.testing.assert_allclose(run.inr_db, VALUES, atol=1e-5)


VARIANTS = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": "\n".join(
        '"' + line.replace(",", '","').replace(".", ",") + '"' for line in CLEAN.split()
    ),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "title": "Messung 3, 21 \N{DEGREE SIGN}C,,,,\n\n" + CLEAN,
    "title naming columns": "INR by tx_az and rx_az\n" + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "blank rows": CLEAN.replace("\n", "\n  \n"),
    "header case": CLEAN.replace("tx_az", "TX Azimuth (deg)").replace("inr_db", "INR (dB)").upper(),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "any order": "inr_db,rx_el,rx_az,tx_el,tx_az,note\n"
    + "".join(",".join(map(str, row[::-1])) + ",ok\n" for row in ROWS[::-1]),
}


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_csv_as_spreadsheets_save_it(encoding):
    for text in VARIANTS.values():
        assert_is_the_sample(from_text(text, encoding))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("unit", "convert"),
    [
        ("power_dbm", lambda x: x - 70),
        ("inr_linear", lambda x: 10 ** (x / 10)),
        ("power_mw", lambda x: 10 ** (x / 10 - 7)),
        ("power_w", lambda x: 10 ** (x / 10 - 10)),
    ],
)
def test_units_by_name_or_by_flag(unit, convert):
    body = "".join(f"{a},{b},{c},{d},{convert(value)}\n" for a, b, c, d, value in ROWS)
    assert_is_the_sample(from_text(f"tx_az,tx_el,rx_az,rx_el,{unit}\n{body}", noise_dbm=-70))
    names = {"tx_az": "a", "tx_el": "b", "rx_az": "c", "rx_el": "d", "campaign": {"noise_dbm": -70}}
    assert_is_the_sample(from_text(f"a,b,c,d,level\n{body}", unit=unit, **names))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("tx_az,rx_az,inr_db\n", "no readings"),
        ("a,b,c\n1,2,3\n", "found a, b, c.*--tx-az"),
        ("tx_az,rx_az,power\n1,2,3\n", "--unit"),
        ("tx_az,rx_az,n,level\n1,2,3,4\n", "--value"),
        ("tx_az,tx_tilt,rx_az,inr_db\n1,2,3,4\n", "tx_tilt.*--tx-el"),
        ("tx_az,rx_az,inr_db\n1,2,3\n1,3,oops\n", "line 3: inr_db is 'oops'"),
        ("tx_az,rx_az,inr_db\n1,2,3\n,3,4\n", "line 3: tx_az is empty"),
        ("tx_az,rx_az,inr_db\n1,2,3,5\n", "line 2: has 4 fields"),
        ("tx_az;rx_az;inr_db\n1;2;3,5\n1;3;1.234\n", "line 3: .*decimal mark"),
        ("tx_az,rx_az,inr_db\nrad,rad,dB\n1,2,3\n", "rx_az holds 114.59"),
        ("tx_az,rx_az,inr_db\n120,2,3\n", "tx_az holds 120"),
        ("tx_az,rx_az,power_mw\n1,2,-30\n", "cannot be negative"),
        ("tx_az,rx_az,inr_db,INR dB\n1,2,3,4\n".replace("inr_db", "Inr_db"), "could both be"),
    ],
)
def test_doubt_gets_a_message_and_no_file(text, message):
    with pytest.raises(hil.InputError, match=f"t.csv: .*{message}"):
        from_text(text)
    assert not Path("in.h5").exists()


def test_missing_pairs_repeats_and_no_elevation():
    with pytest.warns(hil.HilWarning, match=r"median.*Outliers: 1.*tx \(0, 0\) rx \(5, 0\) by \+28.8 dB"):
        run = from_text("tx_az,rx_az,inr_db\n0,5,10\n0,5,40\n0,5,11\n0,5,11.4\n1,6,3\n1,5,\n2,6,1\n2,6,2\n")
    np.testing.assert_allclose(run.inr_db[:, 0, :, 0], [[11.2, np.nan], [np.nan, 3], [np.nan, 1.5]])
    assert (run.status().state, run.status().flags["outlier"], run.simulated) == ("incomplete", 1, None)


def test_real_sweep_with_a_stale_first_reading_that_the_model_explains_badly():
    path = shared_data("oulu/beam_pairs.csv")
    with pytest.raises(hil.InputError, match="--unit"):
        imported(path)
    with pytest.warns(hil.HilWarning, match=r"Furthest off: tx \(-25, 0\) rx \(-25, 0\) by \+1[45]"):
        run = imported(path, value="power_db", unit="inr_db")
    np.testing.assert_allclose(
        run.inr_db[:, 0, :, 0],
        np.median(np.loadtxt(path, delimiter=",", skiprows=1)[:, 3].reshape(7, 11, 11), 0).T,
        atol=1e-4,
    )
    with pytest.warns(hil.HilWarning) as caught:
        hil.fit(run, method="pairwise")
    assert "poorly" in str(caught[0].message)
    assert "%" in str(caught[0].message)


def test_named_arrays_in_any_direction():
    variables = {**AXES, "rx_az": AXES["rx_az"][::-1], "inr_db": VALUES[:, :, ::-1]}
    np.savez("a.npz", **variables)
    savemat("v5.mat", variables)
    with h5py.File("v73.mat", "w", userblock_size=512) as file:
        file.update({name: np.atleast_2d(value).T for name, value in variables.items()})
    savemat("rows.mat", dict(zip([*AXES, "inr_db"], np.array(ROWS).T, strict=True)))
    for name in ("a.npz", "v5.mat", "v73.mat", "rows.mat"):
        assert_is_the_sample(imported(name))


def test_a_beam_matrix_needs_its_unit_and_order_stated():
    np.save("m.npy", VALUES.transpose(3, 2, 1, 0).reshape(15, 8))
    for arguments, flag in (
        ({}, "--unit"),
        ({"unit": "inr_db"}, "--campaign"),
        ({"unit": "inr_db", "campaign": CAMPAIGN}, "--fastest"),
    ):
        with pytest.raises(hil.InputError, match=flag):
            imported("m.npy", **arguments)
    assert_is_the_sample(imported("m.npy", CAMPAIGN, unit="inr_db", fastest="azimuth"))
    with pytest.raises(hil.InputError, match="does not fit"):
        imported("m.npy", CAMPAIGN, unit="inr_db", fastest="azimuth", axes="tx,rx")


def test_a_square_matrix_is_never_guessed():
    campaign = {"tx": CAMPAIGN["tx"], "rx": CAMPAIGN["tx"]}
    matrix = np.arange(64.0).reshape(8, 8)
    savemat("m.mat", {"inr_db": matrix})
    with pytest.raises(hil.InputError, match="--axes tx,rx or --axes rx,tx"):
        imported("m.mat", campaign, fastest="elevation")
    assert np.array_equal(
        imported("m.mat", campaign, fastest="elevation", axes="rx,tx").inr_db.reshape(8, 8), matrix.T
    )


@pytest.mark.parametrize("name", ["x.mat", "x.npy", "x.npz"])
def test_damaged_array_files(name):
    Path(name).write_bytes(b"not what it says" * 20)
    with pytest.raises(hil.InputError, match="cannot be read"):
        imported(name)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".csv", ".mat", ".npy", ".npz"])
@pytest.mark.parametrize("rx", [{"azimuth": [-1 / 3, 0.1, 7], "elevation": [2]}, SMALL["rx"]])
def test_export_and_import_round_trip_exactly(suffix, rx):
    hil.sweep({**SMALL, "rx": rx, "eirp_dbm": 47}, "r.h5")
    with h5py.File("r.h5", "r+") as file:
        file["inr_db"][3] = file["inr_db"][0, 1, 2] = np.nan
        file["flags"][1, 1, 1, 0] = 6
    run = hil.open_sweep("r.h5")
    back = imported(hil.export_sweep(run, "out" + suffix))
    np.testing.assert_array_equal(back.inr_db, run.inr_db)
    np.testing.assert_array_equal(back.flags, run.flags)
    assert all(map(np.array_equal, back.grid.axes, run.grid.axes))
    assert (back.simulated, back.campaign.eirp_dbm) == ((None, 60) if suffix == ".csv" else (True, 47))


def test_exports_open_without_our_code(small_sweep):
    for suffix in (".csv", ".mat", ".npy", ".npz"):
        hil.export_sweep(small_sweep, "x" + suffix)
    table = np.genfromtxt("x.csv", delimiter=",", names=True)
    assert table.dtype.names == ("tx_az", "tx_el", "rx_az", "rx_el", "inr_db")
    with np.load("x.npz") as archive:
        arrays = (
            loadmat("x.mat")["inr_db"],
            np.load("x.npy"),
            archive["inr_db"],
            table["inr_db"].astype("f4").reshape(5, 3, 7, 2),
        )
    assert all(np.array_equal(array, small_sweep.inr_db) for array in arrays)
