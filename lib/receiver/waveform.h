// A sender's waveform: its expected symbols, with their edges as the radios' filters blur them.
#pragma once

#include <utility>

#include "receiver/sender.h"

namespace ambc::receiver {

// The sender's symbols from `first` up to `second` may reach into the samples from `at` to `stop`.
std::pair<Index, Index> symbols_within(const Sender& sender, Index stop, Index at = 0);

// Readies the sender's symbols for `shape`, and their `variance` if that is wanted.
void prepare_symbols(Sender& sender, Index sps, Index samples, bool variance);
// Fills `n` values from `at` on of a sender's waveform and variance, which end after `samples`,
// from its symbols and its timing. With an `sps` of 1 they are the symbols themselves. That, a
// pulse or a variance needs all values in one call. No value depends on where the calls begin.
void shape(Sender& sender, Index sps, Index samples, Index at, Index n);

// Adds the sender's `pulse` to its waveform.
void add_pulse(Sender& sender, Index sps, Index samples);

// The likelihood's slope and curvature by the time of each edge that lies well inside the samples
// from `at` to `stop`.
void edge_slopes(Sender& sender, Row matched, const float* energy, Index at, Index stop);

}  // namespace ambc::receiver
