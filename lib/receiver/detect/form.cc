#include "receiver/detect/form.h"

namespace ambc::receiver {

const std::vector<const float*>& QuadraticForm::rows(const std::vector<Sender*>& senders) {
  const Index count = senders.size(), parts = 2 * count, n = scene_.length();
  const Rows matched = storage_.some(0, count), phase_parts = storage_.some(count, count);
  const Row product = storage_[parts];
  rows_.resize(parts * (parts + 3) / 2);
  for (Index u = 0; u < count; ++u)
    scene_.match(*senders[u], matched[u], phase_parts[u], product.re);
  for (Index a = 0; a < parts; ++a) rows_[a] = matched.part(a);
  Index spare = 2 * parts + 2;
  for (Index u = 0; u < count; ++u) {
    for (Index v = u; v < count; ++v) {
      scene_.overlap(*senders[u], *senders[v], product);
      for (Index a = 2 * u; a < 2 * u + 2; ++a) {
        for (Index b = std::max(a, 2 * v); b < 2 * v + 2; ++b) {
          float* const row = storage_.part(spare++);
          less_product(row, a % 2 < b % 2 ? -1 : 1, a % 2 == b % 2 ? product.re : product.im,
                       phase_parts.part(a), phase_parts.part(b), n);
          rows_[place(parts, a, b)] = row;
        }
      }
    }
  }
  return rows_;
}

}  // namespace ambc::receiver
