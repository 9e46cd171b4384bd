"""What each pair's complex response gives: the field, the channel, reflectors' places and gating.

May import `model.prediction` and what that may.
"""
