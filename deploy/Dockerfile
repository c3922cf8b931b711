# From the root of the checkout, with BuildKit (the default since Docker 23) or buildah:
#   docker build -f deploy/Dockerfile --build-arg VERSION=0.1.0 -t REGISTRY/squintstream:0.1.0 .

# Go cross-compiles, so the builder runs natively whatever platform the image is for. For another
# platform, buildah 1.28 must be told its own, as in --build-arg BUILDPLATFORM=linux/amd64.
FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS TARGETARCH
ARG VERSION=dev
RUN --mount=type=cache,target=/root/.cache/go-build \
    CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH \
    go build -trimpath -ldflags "-s -w -X main.version=$VERSION" -o /out/squint ./cmd/squint
RUN mkdir /out/state

# The base holds public CAs, time zones and the user 65532, and no shell. Docker calls its
# platform redundant, but without it buildah 1.28 keeps the builder's.
FROM --platform=$TARGETPLATFORM gcr.io/distroless/static-debian12:nonroot
COPY --from=build /out/squint /usr/local/bin/squint
# A new Docker volume takes its owner from this folder.
COPY --from=build --chown=65532:65532 /out/state /var/lib/squint
# A number, because Kubernetes cannot check runAsNonRoot against a name.
USER 65532:65532
ENV SQUINT_STATE_DIR=/var/lib/squint SQUINT_HTTP=:9464
EXPOSE 9464
ENTRYPOINT ["/usr/local/bin/squint"]
CMD ["run"]
