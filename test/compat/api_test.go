package compat

import (
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

// exportedAPI asks the compiler about the packages that others may import.
func exportedAPI(t *testing.T, root string) (facts []string) {
	list := exec.CommandContext(t.Context(), "go", "list", "-export", "-f", "{{.ImportPath}} {{.Export}}", "./codec/...", "./operator/...", "./store/...")
	list.Dir = root
	for line := range strings.Lines(testkit.Output(t, list)) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		if strings.Contains(path, "/internal/") {
			continue
		}
		pkg, err := importer.ForCompiler(token.NewFileSet(), "gc", func(string) (io.ReadCloser, error) { return os.Open(file) }).Import(path)
		if err != nil {
			t.Fatal(err)
		}
		facts = append(facts, packageFacts(pkg)...)
	}
	return facts
}

func packageFacts(pkg *types.Package) (facts []string) {
	for _, name := range pkg.Scope().Names() {
		object := pkg.Scope().Lookup(name)
		if !object.Exported() {
			continue
		}
		prefix := strings.TrimPrefix(pkg.Path(), "github.com/squintstream/squintstream/") + "." + name
		switch object := object.(type) {
		case *types.Const:
			facts = append(facts, fmt.Sprintf("%s const %s = %s", prefix, spell(object.Type()), object.Val()))
		case *types.TypeName:
			for _, fact := range typeFacts(object.Type()) {
				facts = append(facts, prefix+" "+fact)
			}
		default:
			facts = append(facts, prefix+" "+spell(object.Type()))
		}
	}
	return facts
}

func typeFacts(named types.Type) (facts []string) {
	if fields, ok := named.Underlying().(*types.Struct); ok {
		facts = append(facts, "type struct")
		for field := range fields.Fields() {
			if field.Exported() {
				facts = append(facts, "field "+field.Name()+" "+spell(field.Type()))
			}
		}
	} else { // whole, so that an interface may not gain a method either
		facts = append(facts, "type "+spell(named.Underlying()))
	}
	if types.Comparable(named) {
		facts = append(facts, "comparable")
	}
	for receiver, typ := range map[string]types.Type{"method": named, "pointer method": types.NewPointer(named)} {
		for method := range types.NewMethodSet(typ).Methods() {
			if method.Obj().Exported() {
				facts = append(facts, receiver+" "+method.Obj().Name()+" "+spell(method.Type()))
			}
		}
	}
	return facts
}

// spell leaves out the names of a function's parameters, which no caller sees.
func spell(typ types.Type) string {
	signature, ok := typ.(*types.Signature)
	if !ok {
		return types.TypeString(types.Unalias(typ), (*types.Package).Name)
	}
	list := func(tuple *types.Tuple) string {
		var items []string
		for v := range tuple.Variables() {
			items = append(items, spell(v.Type()))
		}
		return strings.Join(items, ", ")
	}
	dots := ""
	if signature.Variadic() {
		dots = "..."
	}
	return fmt.Sprintf("func(%s%s) (%s)", list(signature.Params()), dots, list(signature.Results()))
}

func TestBreaksOfTheAPIAreNoticed(t *testing.T) {
	facts := func(source string) []string {
		files := token.NewFileSet()
		file, err := parser.ParseFile(files, "p.go", source, 0)
		if err != nil {
			t.Fatal(err)
		}
		pkg, err := new(types.Config).Check("p", files, []*ast.File{file}, nil)
		if err != nil {
			t.Fatal(err)
		}
		return packageFacts(pkg)
	}
	checkChanges(t, facts, `package p
		const Limit = 1
		type Row struct { Round int; hidden bool }
		type Sink interface { Put(Row) }
		func (r Row) Next(by int) Row { return r }
		func Join(rows ...Row) {}`, []change{
		{"= 1", "= 2", true},
		{"Round int", "Round int64", true},
		{"hidden bool", "hidden []bool", true},
		{"Put(Row)", "Put(Row); Close()", true},
		{"(r Row) Next(by int) Row { return r", "(r *Row) Next(by int) Row { return *r", true},
		{"...Row", "[]Row", true},
		{"Join", "Merge", true},
		{"hidden bool", "Lane int", false},
		{"by int", "step int", false},
	})
}
