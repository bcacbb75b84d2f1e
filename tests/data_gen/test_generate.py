import errno
import json
import pickle
import subprocess
import sys
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from data_gen.dataset import open_dataset
from data_gen.dpsim_cases import dpsim_study, write_dpsim_cases
from data_gen.generate import GENERATOR, generate, write_dataset
from data_gen.study import Counts, HeldOut, Study
from data_gen.waveforms import waveform_case
from relaying.errors import InputError, StorageError
from relaying.formats import read_record
from relaying.relay import load_relay

STUDY = Study(counts=Counts(analytical=300, line=14, external=9, swing=2, fuse_loss=2), held_out=HeldOut(kv=(230, 500)))


def small_shards(out, **options):
    return write_dataset(STUDY, out, waveform_case, GENERATOR, waveforms_per_shard=6, **({"workers": 1} | options))


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    return small_shards(tmp_path_factory.mktemp("cases"))


def test_stored_cases_are_those_made_in_memory(dataset):
    reopened = open_dataset(dataset.path)
    assert (reopened.study, reopened.digest) == (STUDY, dataset.digest)
    stored = [case for shard in reopened.shards("waveform") for case in pickle.loads(pickle.dumps(shard)).cases()]
    assert len({case.label.case for case in stored}) == STUDY.counts.waveforms
    for case in stored:
        made = waveform_case(STUDY, case.label.family, int(case.label.case.rpartition("-")[2]))
        np.testing.assert_equal(astuple(case.label), astuple(made.label))
        assert case.relay == made.relay
        assert np.array_equal(case.record.samples, made.record.samples)


def test_splits_partition_the_cases_and_held_out_ones_are_only_tested(dataset):
    for split in ("train", "calibration", "test"):
        found = [case for shard in dataset.shards("waveform", split) for case in shard.cases()]
        assert sorted(case.label.case for case in found) == sorted(dataset.labels().query("split == @split").case)
        (shard,) = dataset.shards("analytical", split)
        table = shard.table()
        assert table["fault_v"].shape == (shard.count, 3)
        assert np.isin(table["kv"], (230, 500)).any() == table["held_out"].any() == (split == "test")
        assert shard.label(table, 2).split == split
        assert shard.relay(table, 2).line.z1_ohm == table["z1_ohm"][2]


def test_pandas_opens_the_shards(dataset):
    frame = pd.read_parquet(dataset.path / "waveform").set_index("case")
    row = frame.loc["line-000003"]
    assert np.array_equal(row.ia * row.ia_unit, waveform_case(STUDY, "line", 3).record.samples[:, 3])
    assert len(pd.read_parquet(dataset.path / "analytical")) == len(dataset.labels("analytical")) == 300


def test_two_workers_make_the_same_data_beside_the_users_own_modules(dataset, tmp_path):
    for name in ("models", "relaying", "data_gen"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the working folder is on sys.path')")
    root = str(Path(__file__).parents[2])
    code = (
        f"import sys; sys.path.insert(0, {root!r}); from tests.data_gen.test_generate import small_shards;"
        "print(small_shards('out', workers=2).digest)"
    )
    done = subprocess.run([sys.executable, "-P", "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.strip() == dataset.digest


def test_a_dask_cluster_makes_the_same_data(dataset, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        assert small_shards(tmp_path, scheduler=cluster.scheduler_address).digest == dataset.digest
    with pytest.raises(InputError, match="dask scheduler"):
        small_shards(tmp_path, scheduler="no-such-scheme://127.0.0.1")


def test_a_full_disk_leaves_whole_shards_and_the_run_resumes(dataset, tmp_path, monkeypatch):
    write_bytes = Path.write_bytes

    def fills_up(path, content):
        if "00003" in path.name:
            write_bytes(path, content[:100])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write_bytes(path, content)

    with monkeypatch.context() as patch, pytest.raises(StorageError, match="Free some space"):
        patch.setattr(Path, "write_bytes", fills_up)
        small_shards(tmp_path)
    with pytest.raises(InputError, match="resumes"):
        open_dataset(tmp_path)
    finished = {path: path.stat().st_mtime_ns for path in (tmp_path / "waveform").iterdir()}
    assert len(finished) == 3
    (left_by_a_kill := tmp_path / "waveform" / ".00003.parquet.1234.part").write_bytes(b"half")
    assert small_shards(tmp_path).digest == dataset.digest
    assert all(path.stat().st_mtime_ns == written for path, written in finished.items())
    assert not left_by_a_kill.exists()


def test_a_damaged_shard_is_refused_and_then_made_again(dataset, tmp_path):
    shard = small_shards(tmp_path).shards("waveform")[1]
    content = bytearray(shard.path.read_bytes())
    content[len(content) // 2] ^= 0xFF
    shard.path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        list(shard.cases())
    assert small_shards(tmp_path).digest == dataset.digest


def test_other_studies_newer_formats_and_other_folders_are_refused(tmp_path):
    made = generate(Study(counts=Counts(analytical=5)), tmp_path, workers=1)
    assert generate(made.study.model_copy(update={"name": "renamed"}), tmp_path).digest == made.digest
    with pytest.raises(InputError, match="another study"):
        generate(made.study.model_copy(update={"seed": 9}), tmp_path)
    manifest = tmp_path / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 2}))
    with pytest.raises(InputError, match="Upgrade"):
        open_dataset(tmp_path)
    with pytest.raises(InputError, match="no data set"):
        open_dataset(tmp_path / "analytical")


def test_comtrade_records_hold_the_same_cases(tmp_path):
    study = Study(counts=Counts(line=2))
    generate(study, tmp_path, workers=1, comtrade=True)
    case, stem = waveform_case(study, "line", 1), tmp_path / "records" / "line-000001"
    record = read_record(stem.with_suffix(".cfg"))
    assert load_relay(stem.with_suffix(".toml")) == case.relay
    assert np.all(np.abs(record.samples - case.record.samples) < 1e-4 * np.abs(case.record.samples).max(axis=0))
    assert pd.read_csv(tmp_path / "truth.csv").set_index("case").fault_type["line-000001"] == case.label.fault_type


def test_dpsim_cases_are_a_test_set_and_print_nothing(tmp_path, capfd):
    labels = write_dpsim_cases(3, 1, tmp_path, workers=1).labels()
    assert list(labels.split) == ["test"] * 3
    assert set(labels.family) == {"line", "reverse"}
    assert capfd.readouterr() == ("", "")
    assert [dpsim_study(count, 0).counts.waveforms for count in (1, 7, 250)] == [1, 7, 250]


def test_a_label_added_since_a_shard_was_written_has_its_default(tmp_path):
    made = generate(Study(counts=Counts(line=2)), tmp_path, workers=1)
    (shard,) = made.shards("waveform")
    pq.write_table(pq.read_table(shard.path).drop_columns("earlier_fault_s"), shard.path)
    assert all(np.isnan(case.label.earlier_fault_s) for case in shard.cases())
    assert made.labels().earlier_fault_s.isna().all()
