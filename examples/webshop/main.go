// A web shop that keeps everything in podtable, so that any pod can serve any request.
package main

import (
	"cmp"
	"context"
	"crypto/rand"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"net/http"
	"os"
	"slices"
	"time"

	"podtable.io/podtable"
)

//go:embed index.html
var page []byte

func sessionOf(w http.ResponseWriter, r *http.Request) string {
	if cookie, err := r.Cookie("session"); err == nil && len(cookie.Value) <= 64 {
		return cookie.Value
	}
	id := rand.Text()
	http.SetCookie(w, &http.Cookie{Name: "session", Value: id, HttpOnly: true, SameSite: http.SameSiteStrictMode})
	return id
}

func handle(pattern string, handler func(w http.ResponseWriter, r *http.Request, id string) error) {
	http.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		if err := handler(w, r, sessionOf(w, r)); errors.Is(err, errRefused) {
			http.Error(w, err.Error(), http.StatusConflict)
		} else if err != nil && r.Context().Err() == nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
		}
	})
}

// signal tells of each change to a table, whichever pod has made it.
func signal[T any](ctx context.Context, table podtable.Table[T], watch podtable.Watch, changed chan<- error) {
	for _, err := range table.Watch(ctx, watch) {
		select {
		case changed <- err:
		case <-ctx.Done():
		}
	}
}

func main() {
	ctx := context.Background()
	err := stockShelves(ctx)
	shelves, other := products.Cached(ctx)
	if err := errors.Join(err, other); err != nil {
		log.Fatal(err)
	}
	go func() { log.Fatal(ship(ctx)) }()

	handle("GET /{$}", func(w http.ResponseWriter, _ *http.Request, _ string) error {
		_, err := w.Write(page)
		return err
	})
	handle("GET /state", func(w http.ResponseWriter, r *http.Request, id string) error {
		// The last request may have gone to another pod.
		known, err := sessions.Get(r.Context(), id, podtable.Linearizable())
		if err != nil && !errors.Is(err, podtable.ErrNotFound) {
			return err
		}
		placed := []order{}
		for it, err := range orders.Query(r.Context(), podtable.Query{Match: map[string]any{"session": id}}) {
			if err != nil {
				return err
			}
			placed = append(placed, it)
		}
		if err := shelves.Sync(r.Context()); err != nil {
			return err
		}
		stock := slices.SortedFunc(slices.Values(shelves.Rows()), func(a, b product) int { return cmp.Compare(a.Name, b.Name) })
		return json.NewEncoder(w).Encode(map[string]any{"pod": pod, "products": stock, "cart": known.Row.Cart, "orders": placed})
	})
	handle("POST /cart/{name}", func(_ http.ResponseWriter, r *http.Request, id string) error {
		if _, found := shelves.Get(r.PathValue("name")); !found {
			return fmt.Errorf("%w: there is no such product", errRefused)
		}
		return addToCart(r.Context(), id, r.PathValue("name"))
	})
	handle("POST /empty", func(_ http.ResponseWriter, r *http.Request, id string) error {
		_, err := sessions.Delete(r.Context(), id)
		return err
	})
	handle("POST /checkout", func(_ http.ResponseWriter, r *http.Request, id string) error { return checkOut(r.Context(), id) })
	handle("GET /changes", func(w http.ResponseWriter, r *http.Request, id string) (err error) {
		changed := make(chan error)
		go signal(r.Context(), products, podtable.Watch{Initial: true}, changed)
		go signal(r.Context(), orders, podtable.Watch{Initial: true, Where: fmt.Sprintf("row.session == %q", id)}, changed)
		w.Header().Set("Content-Type", "text/event-stream")
		for err == nil {
			select {
			case err = <-changed:
				fmt.Fprint(w, "data: changed\n\n")
				err = errors.Join(err, http.NewResponseController(w).Flush())
			case <-r.Context().Done():
				return nil
			}
		}
		return err
	})
	server := http.Server{Addr: append(os.Args, "127.0.0.1:8080")[1], ReadHeaderTimeout: 10 * time.Second}
	log.Printf("the shop is at http://%s", server.Addr)
	log.Fatal(server.ListenAndServe())
}
