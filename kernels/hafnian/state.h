// The states of the hafnian's sieve, which works by contracting one pair of vertices at a time;
// HafnianJob in kronscale_gpu/jobs/hafnian/job.py has the formulas.
//
// A state at depth l is an array of polynomials in t with l + 1 coefficients each: higher ones
// cannot reach the result. It holds g, a spare, and then the entries B[j][k] with j > k. With
// loops, vertex 0 is an extra one whose entries are the diagonal.
#pragma once

namespace KS_TARGET {

KS_INLINE int pair_slot(int j, int k) { return 2 + j * (j - 1) / 2 + k; }
KS_INLINE int state_slots(int vertices) { return pair_slot(vertices, 0); }

}  // namespace KS_TARGET
