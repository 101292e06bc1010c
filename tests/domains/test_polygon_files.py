"""Files of polygons that are damaged, or saved in another encoding."""

import json

import pytest

import dgrf

pytest.importorskip("pyogrio")
SQUARE = [[[0.5, 0.5], [2.5, 0.5], [2.5, 2.5], [0.5, 2.5], [0.5, 0.5]]]


def kept_nodes(path, kinds, encoding="utf-8"):
    shapes = [{"type": kind, "coordinates": SQUARE} for kind in kinds]
    features = [{"type": "Feature", "properties": {}, "geometry": shape} for shape in shapes]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}), encoding)
    return int(dgrf.simulate(dgrf.Gaussian(2), dgrf.Grid((5, 5)), seed=1, mask=path).count())


def test_a_feature_that_cannot_be_read_is_counted(tmp_path):
    with pytest.warns(dgrf.DgrfWarning, match="1 of the 2 features in a.geojson have no readable"):
        assert kept_nodes(tmp_path / "a.geojson", ["Polygon", "Poligon"]) == 4


def test_another_encoding_is_refused_with_the_remedy(tmp_path):
    with pytest.raises(dgrf.DgrfError, match="saved as UTF-8"):
        kept_nodes(tmp_path / "a.geojson", ["Polygon"], "utf-16")


def kept_by_parts(path, second):
    path.write_text(json.dumps({"type": "MultiPolygon", "coordinates": [SQUARE, second]}))
    return int(dgrf.simulate(dgrf.Gaussian(2), dgrf.Grid((5, 5)), seed=1, mask=path).count())


def test_parts_that_overlap_leave_no_hole(tmp_path):
    moved = [[[x + 1, y + 1] for x, y in SQUARE[0]]]
    assert kept_by_parts(tmp_path / "a.geojson", moved) == 7


def test_a_part_that_cannot_be_read_is_counted(tmp_path):
    quoted = [[[str(x + 2), str(y + 2)] for x, y in SQUARE[0]]]
    with pytest.warns(dgrf.DgrfWarning, match="1 of the 2 polygons"):
        assert kept_by_parts(tmp_path / "a.geojson", quoted) == 4


def test_holes_that_overlap_stay_holes_and_a_ring_outside_is_an_island():
    def ring(low, high):
        return [[low, low], [high, low], [high, high], [low, high], [low, low]]

    rings = [ring(-0.5, 6.5), ring(0.5, 3.5), ring(2.5, 5.5), ring(7.5, 8.5)]
    mask = {"type": "Polygon", "coordinates": rings}
    field = dgrf.simulate(dgrf.Gaussian(2), dgrf.Grid((10, 10)), seed=1, mask=mask).compute()
    assert field[3, 3].isnull()
    assert field[8, 8].notnull()
    assert field.count() == 7 * 7 - (9 + 9 - 1) + 1
