"""The job files in the manual are real ones."""

import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from dgrf.jobs.config.tables import TOP_KEYS
from dgrf.jobs.config.writing import dumps

MANUAL = (Path(__file__).parents[2] / "docs" / "jobs.md").read_text(encoding="utf-8")
REST = {"grid": {"size": [4, 4, 4]}, "model": {"kind": "gaussian", "length": 2}}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dgrf.core.errors.DgrfWarning")
@pytest.mark.parametrize("text", re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL))
def test_each_block_loads(job, text):
    noise = np.random.default_rng(0).normal(size=(200, 3)).cumsum(axis=0)
    np.savetxt("samples.dat", noise[:20])
    np.savetxt("pk.txt", [[0.1, 5], [1, 2], [2, 1]])
    for name in "logs.csv", "layers.csv":
        logs = np.c_[3600 + np.arange(200), noise, np.full(200, 0.05)]
        np.savetxt(name, logs, delimiter=",", header="depth,Vp,Vs,RHOB,sigma", comments="")
    np.save("top.npy", np.full((80, 120), 1600.0))
    ring = [[456000, 5926000], [459000, 5929000], [456000, 5929000], [456000, 5926000]]
    Path("licence.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    document = tomllib.loads(text)
    loaded = job(dumps(document if "fit" in document else REST | document))
    assert document.items() <= tomllib.loads(loaded.as_toml()).items()


def test_every_key_is_described():
    assert [key for key in TOP_KEYS if not re.search(rf"[`\[]{key}\b", MANUAL)] == []
