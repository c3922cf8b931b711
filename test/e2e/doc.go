// Package e2e tests squintstream as a user meets it: installed from a clone, run as the
// manual says, and between the example Python clients. The tests have the build tag
// external, except for those of the manual's links.
package e2e
