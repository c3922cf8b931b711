// Package interop tests the messages against other implementations of Arrow:
// pyarrow, pandas, polars, arrow-js and Arrow for Java. It also has the Python
// package log in to a secured cluster. Its tests have the build tag external,
// and install what they need on first use.
package interop
