"""Exports give a table's indices, and import maps them."""

import csv
from pathlib import Path

import numpy as np
import pytest

import hil
from kits import FEW, LINE, SNAKE, STAGGERED, by_index, tabled

CAMPAIGN = tabled(STAGGERED, FEW)


def value_db(tx, rx):
    return 1 + tx / 4 + rx / 64


def expected(tx_rows, rx_rows):
    return {(tx, rx): value_db(tx, rx) for tx, *_ in tx_rows for rx, *_ in rx_rows}


def write_rows(header, tx_rows, rx_rows, shift=0):
    lines = [f"{tx + shift},{rx + shift},{inr_db}" for (tx, rx), inr_db in expected(tx_rows, rx_rows).items()]
    Path("lab.csv").write_text("\n".join([header, *lines]))


@pytest.mark.parametrize("suffix", ["csv", "npz", "mat", "npy"])
def test_an_export_comes_back_with_its_indices(suffix):
    run = hil.sweep(CAMPAIGN, "r.h5")
    path = hil.export_sweep(run, f"r.{suffix}")
    again = hil.import_sweep(path, "again.h5", campaign=CAMPAIGN if suffix == "csv" else None)
    np.testing.assert_array_equal(again.inr_db, run.inr_db)
    np.testing.assert_array_equal(again.grid.tx_index, run.grid.tx_index)
    assert again.status().state == "complete"


def test_exports_give_each_readings_indices():
    run = hil.sweep(CAMPAIGN, "r.h5")
    with hil.export_sweep(run, "r.csv").open() as file:
        rows = {
            (int(row["tx_index"]), int(row["rx_index"])): float(row["inr_db"]) for row in csv.DictReader(file)
        }
    assert rows == pytest.approx(by_index(run, STAGGERED, FEW))
    with np.load(hil.export_sweep(run, "r.npz")) as data:
        assert data["rx_index"].tolist() == [[4, -1], [9, -1], [-1, 3], [7, -1]]


@pytest.mark.parametrize(
    ("header", "options", "tx_rows", "shift"),
    [
        ("tx_index,rx_index,inr_db", {}, STAGGERED, 0),
        ("TX Beam,RX Beam,inr_db", {}, SNAKE, 0),
        ("sent_id,heard_id,inr_db", {"tx_az": "sent_id", "rx_az": "heard_id"}, LINE, 0),
        ("tx_az,rx_az,inr_db", {"first_index": 1}, SNAKE, 1),
    ],
)
def test_indices_become_the_tables_angles(header, options, tx_rows, shift):
    write_rows(header, tx_rows, SNAKE[:12], shift)
    campaign = tabled(tx_rows, SNAKE[:12])
    run = hil.import_sweep("lab.csv", "r.h5", campaign=campaign, options=hil.ImportOptions(**options))
    assert by_index(run, tx_rows, SNAKE[:12]) == expected(tx_rows, SNAKE[:12])


def test_a_matrix_is_in_the_order_of_the_indices_unless_it_lists_them():
    tx, rx = (np.sort([row[0] for row in rows]) for rows in (STAGGERED, FEW))
    np.savez("bare.npz", inr_db=value_db(tx[None], rx[:, None]))
    np.savez("listed.npz", inr_db=value_db(tx[::-1, None], rx[None]), tx_index=tx[::-1], rx_index=rx)
    for name in ("bare", "listed"):
        run = hil.import_sweep(f"{name}.npz", f"{name}.h5", campaign=CAMPAIGN)
        assert by_index(run, STAGGERED, FEW) == expected(STAGGERED, FEW)


def test_what_the_table_lacks_is_refused():
    write_rows("tx_index,rx_index,inr_db", SNAKE, SNAKE, shift=1)
    with pytest.raises(hil.InputError, match=r"names beam 63, which tx\.beams lacks.*--first-index"):
        hil.import_sweep("lab.csv", "r.h5", campaign=tabled(SNAKE))
    Path("lab.csv").write_text("tx_az,tx_el,rx_az,rx_el,inr_db\n54,1,54,0,3\n")
    with pytest.raises(hil.InputError, match=r"reading at tx \(54, 1\).*no beam"):
        hil.import_sweep("lab.csv", "r.h5", campaign=tabled(FEW))
