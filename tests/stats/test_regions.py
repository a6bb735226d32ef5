"""Chains of CpGs, and the means of their scores."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from omicsmed.io.tables.annotation import read_annotation
from omicsmed.stats import regions
from omicsmed.stats.regions import chains


def chained(gaps):
    starts, stops = chains(np.cumsum([1, *gaps]))
    return list(zip(starts.tolist(), stops.tolist(), strict=True))


def test_a_chain_ends_at_a_gap_of_over_500_and_needs_three_cpgs():
    assert chained([500, 500, 501, 10, 501, 2, 2, 2]) == [(0, 3), (5, 9)]
    assert chained([10]) == []


def test_a_chain_of_over_25_is_split_at_its_widest_gap_until_none_is_left():
    assert chained([10] * 24) == [(0, 25)]
    assert chained([10] * 4 + [11] + [10] * 20) == [(0, 5), (5, 26)]
    # The first split leaves a stub of two, and a rest that is still too long.
    assert chained([10, 400] + [10] * 9 + [300] + [10] * 19) == [(2, 12), (12, 32)]


def test_evenly_spaced_cpgs_are_halved_and_those_at_one_position_stay_together():
    assert chained([10] * 39) == [(0, 20), (20, 40)]
    assert chained([0] * 39) == [(0, 40)]


@given(st.lists(st.integers(1, 520), min_size=30, max_size=200, unique=True))
def test_chains_follow_their_definition(gaps):
    def split(start, stop):
        inner = gaps[start : stop - 1]
        if not inner or (max(inner) <= 500 and stop - start <= 25):
            return [(start, stop)]
        cut = start + 1 + inner.index(max(inner))
        return split(start, cut) + split(cut, stop)

    assert chained(gaps) == [(a, b) for a, b in split(0, len(gaps) + 1) if b - a >= 3]


@pytest.mark.real_data
def test_the_chains_of_the_450k_array(real_data, monkeypatch):
    probes = read_annotation(real_data / "hm450_hg19.probeMap.gz").dropna(subset="position")
    by_chromosome = probes.groupby("chrom", observed=True)["position"]
    positions = [np.sort(each.to_numpy(np.int64)) for _, each in by_chromosome]
    for each in positions:
        starts, stops = chains(each)
        assert set(stops - starts) <= set(range(3, 26))
        assert all(one[1] <= other[0] for one, other in pairwise(zip(starts, stops, strict=True)))
    monkeypatch.setattr(regions, "MOST_CPGS", len(probes))
    assert sum(len(chains(each)[0]) for each in positions) == 45_372
