import numpy as np

from glmbx.smoothing.output.track_entries import note_reports
from glmbx.smoothing.output.track_table import TrackTable


def test_it_remembers_what_a_dict_does_in_bounded_space():
    random, table, naive = np.random.default_rng(0), TrackTable(), {}
    for step in range(600):
        young = np.arange(max(20 * step - 100, 3), 20 * step + 20)
        returning = [1, 2] if step % 70 < 5 else []
        tracks = random.permutation([0, *returning, *young[random.random(len(young)) < 0.7]]).astype(np.int32)
        places = table.places(tracks)
        note_reports(table.entries, places, step, tracks + np.int32(step), 1)
        naive |= {track: (step, track + step) for track in tracks.tolist()}
        if step % 10 == 9:
            table.forget_before(step - 9)
            recent = table.entries[table.entries["step"] >= step - 9]
            assert recent["track"].tolist() == sorted(t for t in naive if naive[t][0] >= step - 9)
            for entry in recent:
                assert (entry["step"], entry["node"]) == naive[entry["track"]]
        assert len(table.entries) < 2000
