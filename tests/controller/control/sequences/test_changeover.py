from hypothesis import given, settings
from hypothesis import strategies as st

from controller.control.sequences.changeover import ChangeoverState, step_changeover
from controller.site.plant import Changeover

NAMES = ("turbine", "small", "large")
RULES = Changeover(break_s=3, confirm_s=5)
SPELLS = st.tuples(
    st.sampled_from(("", *NAMES)),
    st.sampled_from(("", "", *NAMES)),
    st.sampled_from(("", "", *NAMES)),
    st.sampled_from((None, False, True)),
    st.integers(1, 15),
)


@settings(max_examples=300)
@given(st.lists(SPELLS, min_size=1, max_size=10))
def test_two_sources_are_never_joined_whatever_sticks_and_whichever_contact_lies(spells):
    state, closed, now_s, last_closed_s = ChangeoverState(), {"turbine"}, 0, 0
    for wanted, stuck, liar, lie, seconds in spells:
        for _ in range(seconds):
            now_s += 1
            contacts = {name: lie if name == liar else name in closed for name in NAMES}
            was = state
            state = step_changeover(RULES, state, contacts, wanted, bool(closed), now_s)
            if state is was and not state.source:
                continue
            after = ({state.closed} - {"", stuck}) | (closed & {stuck})
            assert len(after) <= 1
            if after and after != closed:
                assert not closed, "break before make"
                assert (
                    after == {was.previous} or after == {was.source} or now_s - last_closed_s >= RULES.break_s
                )
            last_closed_s = now_s if after else last_closed_s
            closed = after


def test_a_change_opens_waits_closes_and_confirms():
    state, closed, told = ChangeoverState(), "turbine", []
    for now_s in range(8):
        contacts = {name: name == closed for name in NAMES}
        state = step_changeover(RULES, state, contacts, "small", bool(closed), now_s)
        told.append(closed := state.closed)
    assert told == ["turbine", "", "", "", "", "small", "small", "small"]
    assert not state.changing
