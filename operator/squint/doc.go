// Package squint learns which experts to trust. Round by round it takes their
// losses, or their forecasts and the actual value, and gives the weights with
// which to mix them next. There is no learning rate to tune.
//
// The default algorithm is from Haipeng Luo, "A Short Note on a Variant of the
// Squint Algorithm", and [Original] from Koolen and van Erven, "Second-order
// quantile methods for experts and combinatorial games" (2015). [Adaptive], the
// guard, the offset, sleeping, new and retired experts, the automatic scale, the
// discount and the scoring of forecasts are this project's own. docs/learner.md
// has the mathematics.
//
// The package does no I/O. On amd64 it uses AVX2 and FMA where the CPU has
// them; the build tag purego turns that off.
package squint

//go:generate go run -C generate . -out ../kernel_avx2_amd64.s -stubs ../kernel_avx2_amd64.go -pkg squint
