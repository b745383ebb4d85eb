// A small Kronecker product, as its binding hands it to the kernel of an instruction set.
#pragma once

struct SmallFactor {
  long long rows, columns, entry_count;
  const void* entries;  // in the product's dtype: the whole matrix, or those of a sparse one
  const int *starts, *indices;  // if it is sparse; the kernel checks their range
};

struct SmallProduct {
  static constexpr int most_factors = 64;

  SmallFactor factors[most_factors];
  int order[most_factors], count;  // those that are applied, in turn
  int factor_count;
  long long batch, most_values;  // that any table has
  const void* source;
  void* target;
  bool is_in_doubt;
};
