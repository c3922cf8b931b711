#!/usr/bin/env bash
# Builds a release: an archive for each platform, the packaged chart, the Python wheel, and their checksums.
#
#   deploy/dist.sh [OS/ARCH ...]    default: Linux and macOS, amd64 and arm64
#
# VERSION names the build; by default it comes from git. DIST is the folder to write to (./dist).
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
dist=${DIST:-$root/dist}
[[ $dist == /* ]] || dist=$PWD/$dist
cd "$root"

fail() {
  echo "dist: $*" >&2
  exit 1
}

# A clean checkout of the tag v1.2.3 is 1.2.3. Anything else is a pre-release of the chart's version
# that names its commit. There is no "+build" part, because the version is also the image's tag.
describe() {
  local base commit dirty tag
  base=$(sed -n 's/^version: //p' helm/squintstream/Chart.yaml)
  if [[ ! -e .git ]]; then
    echo "$base-dev"
    return
  fi
  commit=$(git rev-parse --short HEAD) || fail "git cannot name this commit: set VERSION"
  dirty=$(git status --porcelain)
  if [[ -z $dirty ]] && tag=$(git describe --tags --exact-match --match 'v[0-9]*' 2>/dev/null); then
    echo "$tag"
  else
    echo "$base-dev.g$commit${dirty:+.dirty}"
  fi
}

version=${VERSION:-$(describe)}
version=${version#v}
[[ $version =~ ^[0-9]+\.[0-9]+\.[0-9]+(-[0-9A-Za-z.-]+)?$ ]] ||
  fail "the version \"$version\" cannot name a chart and an image: use the form 1.2.3 or 1.2.3-rc.1"

(($#)) || set -- linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
for platform; do
  [[ $platform =~ ^(linux|darwin)/(amd64|arm64)$ ]] ||
    fail "unknown platform \"$platform\": use linux or darwin with amd64 or arm64, as in linux/arm64"
done

# All is built aside, so that a failure leaves no half of a release.
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
out=$stage/out
mkdir "$out"

helm=$(scripts/tool helm)
"$helm" package helm/squintstream --version "$version" --app-version "$version" --destination "$out" >/dev/null

# Python spells 1.2.3-rc.1 as 1.2.3rc1. Any other pre-release goes in its local part.
if [[ $version =~ ^([^-]+)-(alpha|beta|rc)\.?([0-9]+)$ ]]; then
  python_version=${BASH_REMATCH[1]}${BASH_REMATCH[2]}${BASH_REMATCH[3]}
else
  python_version=${version/-/.dev0+}
fi
mkdir "$stage/python"
cp -R python/squintstream "$stage/python"
sed "s/^version = .*/version = \"$python_version\"/" python/pyproject.toml >"$stage/python/pyproject.toml"
"$(scripts/tool python)" -m pip wheel --quiet --no-deps --no-build-isolation --no-index --wheel-dir "$out" "$stage/python"

for platform; do
  name=squintstream-$version-${platform/\//-}
  echo "building $name" >&2
  mkdir "$stage/$name"
  CGO_ENABLED=0 GOOS=${platform%/*} GOARCH=${platform#*/} \
    go build -trimpath -ldflags "-s -w -X main.version=$version" -o "$stage/$name/squint" ./cmd/squint
  for extra in README.md LICENSE docs; do
    [[ ! -e $extra ]] || cp -R "$extra" "$stage/$name"
  done
  tar -C "$stage" -czf "$out/$name.tar.gz" "$name"
done

cd "$out"
sha256=(sha256sum)
command -v sha256sum >/dev/null || sha256=(shasum -a 256)
"${sha256[@]}" squintstream-* >"$stage/sums"
mv "$stage/sums" "squintstream-$version.sha256"

mkdir -p "$dist"
for file in *; do
  mv "$file" "$dist"
  echo "$dist/$file"
done
