//go:build external && long

package kubernetes

import (
	"archive/tar"
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

// An image holds one static program, so it needs no builder and no registry.
type image struct {
	name       string // Its tag must not be "latest", which the kubelet would try to pull.
	user       string
	program    string   // A file on this machine, which is put at entrypoint[0].
	links      []string // Other paths to the program.
	entrypoint []string
}

// squintImage stands in for the image of deploy/Dockerfile.
func squintImage(name, binary string) image {
	return image{name: name, user: "65532:65532", program: binary, entrypoint: []string{"/usr/local/bin/squint"}}
}

// load puts an image on the cluster's nodes.
func (c cluster) load(i image) error {
	archive, err := i.archive()
	if err != nil {
		return err
	}
	dir, remove, err := testkit.TempDir("squint-image-")
	if err != nil {
		return err
	}
	defer remove()
	file := filepath.Join(dir, "image.tar")
	if err := os.WriteFile(file, archive, 0o600); err != nil {
		return err
	}
	command := append(strings.Fields(c.loadImage), file)
	return run(command[0], command[1:]...)
}

// archive returns the image as `docker save` would write it.
func (i image) archive() ([]byte, error) {
	program, err := os.ReadFile(i.program)
	if err != nil {
		return nil, err
	}
	files := []entry{{name: i.entrypoint[0], content: program}}
	for _, link := range i.links {
		files = append(files, entry{name: link, linkTo: i.entrypoint[0]})
	}
	layer, err := pack(files...)
	if err != nil {
		return nil, err
	}
	config, _ := json.Marshal(map[string]any{
		"architecture": runtime.GOARCH,
		"os":           "linux",
		"config":       map[string]any{"User": i.user, "Env": []string{"PATH=/usr/local/bin:/bin"}, "Entrypoint": i.entrypoint},
		"rootfs":       map[string]any{"type": "layers", "diff_ids": []string{fmt.Sprintf("sha256:%x", sha256.Sum256(layer))}},
	})
	manifest := fmt.Appendf(nil, `[{"Config": "config.json", "RepoTags": [%q], "Layers": ["layer.tar"]}]`, i.name)
	return pack(entry{name: "manifest.json", content: manifest}, entry{name: "config.json", content: config}, entry{name: "layer.tar", content: layer})
}

// An entry of a tar file is a file or a symbolic link.
type entry struct {
	name    string
	content []byte
	linkTo  string
}

func pack(entries ...entry) ([]byte, error) {
	var packed bytes.Buffer
	archive := tar.NewWriter(&packed)
	for _, e := range entries {
		header := &tar.Header{Name: strings.TrimPrefix(e.name, "/"), Mode: 0o755, Size: int64(len(e.content)), Linkname: e.linkTo}
		if e.linkTo != "" {
			header.Typeflag = tar.TypeSymlink
		}
		headerErr := archive.WriteHeader(header)
		_, err := archive.Write(e.content)
		if err := errors.Join(headerErr, err); err != nil {
			return nil, err
		}
	}
	err := archive.Close()
	return packed.Bytes(), err
}
