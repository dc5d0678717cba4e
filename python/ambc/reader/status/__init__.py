"""The last stage: counts and measurements, and the advice that follows from them.

A status has two parts. The path reports the lock and the radio's levels (`lock`), and `Statistics`
keep an `Account` of what was decoded (`account`). `state` joins them. Each format has its own
statistics and account, in `frames` and `room`; all else here serves both.
"""
