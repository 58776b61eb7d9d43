import gc
from fractions import Fraction

from metadesign.runtime.team import helpers


def test_a_helper_frees_a_forgotten_job_and_can_be_given_it_again():
    def held(_):
        return sum(type(own) is Fraction and own.denominator == 1009 for own in gc.get_objects())

    with helpers(1) as team:

        def on_helper(job):
            return team.map(job, [0, 1009], lambda text: None, pinned=True)[1]

        scale = Fraction(2, 1009).__mul__
        assert (on_helper(scale), on_helper(held)) == (2, 1)
        team.forget()
        assert (on_helper(held), on_helper(scale)) == (0, 2)
