import pickle
from pathlib import Path

import pytest

from pipeline.cluster import checkpoints
from pipeline.cluster.checkpoints import Checkpoints
from pipeline.inputs import load_run, read_book
from pipeline.planning.plan import make_plan
from pipeline.planning.pricing import price_batch
from tests.operations import book, run_data


def batches(policies=None, **overrides):
    run = load_run(run_data(), overrides)
    return make_plan(run, read_book(run, book() if policies is None else policies)).batches


def keys(folder, some):
    return set(map(Checkpoints(folder).key, some))


def test_equal_batches_have_equal_keys_however_they_were_made(tmp_path):
    copied = pickle.loads(pickle.dumps(batches(book()[::-1])))
    assert keys(tmp_path, copied) == keys(tmp_path, batches())


@pytest.mark.parametrize(
    "change",
    [
        {"market.equity.volatility": 0.2000001},
        {"engine.seed": 1},
        {"measures": ["value", "fair_fee"]},
        {"stresses": {"fall": {"equity": -0.1}}},
        {"behaviour.lapse.rates": [0.01]},
    ],
)
def test_a_changed_setting_changes_every_key(tmp_path, change):
    assert not keys(tmp_path, batches(**change)) & keys(tmp_path, batches())


def test_a_changed_policy_changes_only_its_own_batchs_key(tmp_path):
    changed = book()
    changed.loc[0, "account_value"] += 0.01
    assert len(keys(tmp_path, batches(changed)) - keys(tmp_path, batches())) == 1


def test_other_code_changes_every_key(tmp_path, monkeypatch):
    before = keys(tmp_path, batches())
    monkeypatch.setattr(checkpoints, "CODE_VERSION", "another")
    assert not keys(tmp_path, batches()) & before


def test_every_part_of_a_priced_batch_survives(tmp_path):
    asked = {"measures": ["value", "fair_fee"], "cashflows": True, "tail": {"paths": 32}}
    priced, store = price_batch(batches(**asked)[0]), Checkpoints(tmp_path)
    store.save("key", pickle.dumps(priced, protocol=5))
    assert repr(store.load("key")) == repr(priced)


def test_a_checkpoint_that_holds_anything_else_is_not_loaded(tmp_path):
    store = Checkpoints(tmp_path)
    store.save("key", pickle.dumps(Path("not a priced batch")))
    assert store.load("key") is None
