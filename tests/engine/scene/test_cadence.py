from rope_stream.engine.scene.cadence import INTERVAL, SETTLING_FRAMES, Cadence


def test_users_take_turns_once_a_shot_has_settled():
    cadences = [Cadence(phase) for phase in range(INTERVAL)]
    weights = [sorted(c.advance() for c in cadences) for _ in range(SETTLING_FRAMES + 7)]
    assert weights[:SETTLING_FRAMES] == [[1] * INTERVAL] * SETTLING_FRAMES
    assert weights[SETTLING_FRAMES:] == [[0] * (INTERVAL - 1) + [INTERVAL]] * 7
