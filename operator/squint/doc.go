// Package squint learns which models to trust. Round by round it takes their
// losses, or their forecasts and the actual, and gives the weights with which
// to blend them next. There is no learning rate to tune. Like the papers, the
// API calls a model an expert.
//
// The default algorithm is from Haipeng Luo, "A Short Note on a Variant of the
// Squint Algorithm", and [Original] from Koolen and van Erven, "Second-order
// quantile methods for experts and combinatorial games" (2015). [Adaptive],
// [RollingLearner], the guard, the offset, sleeping, new and retired experts,
// the automatic scale, the discount and the scoring of forecasts are this
// project's own.
//
// The package does no I/O. Start with [New] and [Learner.Update].
//
// docs/learner.md has the algorithm, its guarantee and the idea of each
// extension. The rest of this comment is for those who maintain or check the
// code. It gives the exact formulas, in that page's notation, with γ for the
// discount.
//
// # The bound
//
// Under [Original], the bound's V is the prior-weighted mean of the Vᵢ of the
// experts that make up the share ε. Against a distribution u over the experts,
// KL(u‖π) takes the place of ln(1/ε). A skipped round does not count in T.
//
// Beside R, each expert has a regret G in the user's units. A round sets Gᵢ to
// γ (Gᵢ + the blend's loss − the expert's loss), and only discounts a sleeper's.
//
// Where users were given another forecast than the learner's own, each expert
// also has an account A. A round in which it is awake adds the given forecast's
// loss less the learner's own, and every round discounts it. The reported regret
// is G + A, the leader is chosen by it, and the bound grows by A where that is
// positive.
//
// # Scale and discount
//
// Regret is counted in units of a scale B. A fixed range has B = HI − LO. The
// automatic scale looks at b, the round's largest |rᵢ|, and does nothing if b is
// 0. Otherwise, with B = b the first time:
//
//   - r is divided by max(B, b), so it stays within [−1,1].
//   - The excess E, which is the regret that this cuts off, grows by max(0, b − B).
//   - The next scale is B′ = min(max(b, √γ B), 2B).
//
// Every round ends with a shrink by k = γ B/B′, where B′ = B if the scale did
// not move:
//
//	R ← kR    V ← k²V    E ← γE    S ← S + ln(1/k)    B ← B′
//
// Shrinking is the same as lowering the upper limit of Φ's integral to k/2. That
// raises Φ by at most ln(1/k), so the prior-weighted mean of Φ stays at or below
// the slack S. The guarantee becomes B·bound + E, with S added to 1/2 + ln(T+1).
// It also holds for a discount that varies.
//
// # Losses of forecasts
//
// The blend ŷ misses the actual y by d = ŷ − y. Each loss has this value, and
// this slope g:
//
//	squared      d²     2d
//	absolute     g·d    sign d
//	percentage   g·d    sign d / |y|
//	pinball:τ    g·d    1 − τ if d > 0, and otherwise −τ
//
// The losses are convex, so ⟨u,r⟩ is at least the true regret against any blend u.
//
// # The layers of Adaptive
//
// A fast Squint is [Original] with the automatic scale, and the weights
// π I0(16 R, 256 V). The four members have the experts' prior, and the discounts
// γ, 0.98 γ, 0.9 γ and 0.7 γ. The selector has equal masses, and 0.999 γ. The
// top has γ and the stream's loss range.
//
// The scout's weights s are the members', averaged with the selector's. With the
// top's weights p, the published weights are pᵢ + p_scout·sᵢ, and ŷ is their mean
// of the awake experts' values x. For any layer, let m be its weight on the awake
// experts and f its mean of their values. Let g(f) be the loss's slope at f, or 1
// for a stream of losses. The regrets in a round are:
//
//	member k   rᵢ = g(fₖ)(fₖ − xᵢ)
//	selector   rₖ = mₖ g(fₛ)(fₛ − fₖ)
//	top        rᵢ = g(ŷ)(ŷ − xᵢ), and r_scout = mₛ g(ŷ)(ŷ − fₛ)
//
// At the top Σ p r = 0, so its potential never rises. When an expert joins, the
// scout's mass grows by 49 times the newcomer's. Its R is then cut to at most 0,
// so that the new mass has Φ ≤ 0. A retirement leaves the scout's mass alone.
//
// The constants are not settings, because little depends on them. In the trials
// that chose them, rates from 8 to 32 and other sets of discounts changed the
// mean result by under 1%.
//
// # The layers of Rolling
//
// Each pair of members has the discounts γ and 0.9 γ. Their players are the
// experts, and the experts' median with half the mass of those that are awake.
// Each layer's forecast f is its weighted mean of its awake players, and a player
// with the value x gets the regret g(f)(f − x).
//
// The members use their present weights for that. The selector and the top use
// the members' forecasts as they were issued. With its present weights, a short
// memory would look better than it was, since it has already seen the errors of
// overlapping forecasts.
//
// For intervals, each band keeps the mean absolute error e of its point blends,
// with the step max(1/n, 0.05). The lead h uses the farthest band at or below h
// that has three errors. If that band's least lead is b, and h and b count as at
// least 1, the quantile τ is the point blend plus
//
//	e (h/b)^¼ ln(τ/(1−τ)) / ln 4
//
// A round's quantiles are then sorted, and stretched about their centre by
// exp(s). The stream has one s, within ±2.
//
// A round keeps a [Sheet] for each band and not for each horizon, since learning
// from every horizon gained only 0.3%. Weighting the horizons, more memories, a
// higher rate, the median as a fixed member, a stretch for each quantile and
// dropping old forecasts were each tried without gain. A newcomer's trial costs
// a few per cent where a strong model joins a short season, and nothing elsewhere.
//
// # The guard
//
// On a flat series, where the width W would be 0, it is the median's size and at
// least 1. With fewer than three votes, the scale is the width of the range of
// actuals or the size of its larger end, whichever is more, or 1 if both are 0.
//
// If the guard leaves no forecast and the actual then bears one out, the range
// grows to hold it, so that the next one passes. Each end of the range moves a
// thousandth of the way to each believed actual, or all the way if that lies
// outside.
//
// # The offset
//
// The offset is the average of 0, a slow tracker and a quick one, under a fast
// Squint with the prior 2:1:1 and the discount 0.999 γ. In its round n, with the
// mean error e:
//
//  1. Each of the three players θ gets the regret g(ŷ + offset)(offset − θ).
//  2. The cap is 5e, or none while e is 0. Then e moves toward min(|d|, cap) by
//     the share max(1/n, 0.1).
//  3. Each tracker θ falls by max(1/(n+1), a) times a push, where a is 0.02 or 0.3.
//  4. Each tracker is held within ±5e. One that a wild value threw far out could
//     not otherwise come back.
//
// The push depends on the loss:
//
//	squared                d + θ, within ± the cap
//	pinball:τ              2e times the slope at d + θ, which calibrates the quantile
//	absolute, percentage   e times the sign of d + θ
//
// # The numerical method
//
// The textbook form of I0 is exp(R²/4V) times a difference of error functions,
// over √V. It is 0/0 at V = 0, overflows for very negative R, and cancels for
// small V. Those are the common cases: once one expert leads, V stays near 1
// while the others' R falls without limit. integrals.go therefore uses a
// recurrence between the moments J₀ to J₅, and states its regions and its error.
//
// Nothing works in logarithms. The potential keeps the peak of ηR − η²V near or
// below ln(T/ε), so no integral overflows. I0 is never much below 1/(|R| + √V),
// so no weight underflows. No potential controls a fast Squint, so its weights
// take R to be at most the value at which the peak is 300.
//
// Step 3's v is the mean of rᵢ² under weights proportional to πᵢ I1(Rᵢ, V+v). The
// map from v to that mean contracts by a factor of 16 or more, so there is no
// need for bisection. variance.go evaluates the moments at the last round's v,
// which gives I0 and I1 to second order around it, and takes one step of Halley's
// method. If the error is then below 1e-11, the weights come from the same
// expansion, and the round has taken one pass over the experts. Otherwise the
// root is the next guess. A round that shrinks takes one more pass.
//
// # Rounding
//
// Rounding must never set a scale, or report regret that the learner did not see.
// So the smallest value is subtracted before averaging, which gives equal experts
// r = 0 exactly. A forecast that misses by at most 1e-12 of the largest value is
// exact, and a round whose experts differ by less than 1e-300 is a tie. G grows
// by r less the loss's height above its tangent, and never by a difference of
// two large losses.
//
// Sums run in the order in which the experts joined, and the solver's guess is
// part of the stored state. So on one build and CPU, neither the order of a
// round's experts nor storing and loading a learner changes a bit.
//
// Another CPU or kernel may differ in the last digits. Fast Squints magnify
// that, so compare long runs by their error and not round by round.
//
// # The two kernels
//
// The loops that every layer runs exist in plain Go, in kernel.go and
// integrals.go, and in AVX2 with FMA. The vector kernel is chosen at run time on
// amd64 processors that have both, and the build tag purego leaves it out.
//
// The module in the folder generate writes the assembly and the coefficients of
// the integrals' rational function. After changing it, or the constants in
// integrals.go, run:
//
//	go generate ./operator/squint
//
// # How it is checked
//
// testdata/oracle.py and testdata/adaptive.py are this mathematics in 50-digit
// arithmetic, apart from retiring, changing and late blends. The folders beside
// them hold their answers. On both kernels, the tests match whole runs to 1e-9,
// or 1e-7 under [Adaptive]. rolling.py, in
// internal/stream/step/testdata/rolling-vectors, does the same for
// [RollingLearner] in float64, and is matched to 1e-6 of the series' size.
//
// Other tests compare the integrals with plain quadrature. They also play random
// and adversarial rounds, on values from 5e-324 to 1e100, with late blends and
// changes of settings. The potential must stay under its slack, and the regret
// under its bound.
package squint

//go:generate go run -C generate . -out ../kernel_avx2_amd64.s -stubs ../kernel_avx2_amd64.go -pkg squint
