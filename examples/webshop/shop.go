package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"podtable.io/podtable"
)

const cartSize = 100

type product struct {
	Name  string `json:"name"`
	Stock int    `json:"stock"`
}

type session struct {
	ID   string   `json:"id"`
	Cart []string `json:"cart,omitempty"`
}

type order struct {
	Session   string    `json:"session"`
	Placed    time.Time `json:"placed"`
	Items     []string  `json:"items"`
	ShippedBy string    `json:"shippedBy,omitempty"`
}

var (
	store    = podtable.New(podtable.Options{})
	products = podtable.NewTable[product](store, "products")
	sessions = podtable.NewTable[session](store, "sessions")
	orders   = podtable.NewTable[order](store, "orders")
	shipping = podtable.NewQueue[order](store, "shipping")
	pod, _   = os.Hostname()

	errRefused = errors.New("that cannot be done")
)

// stockShelves waits for the tables. Every pod tries to add each product, and the first one does.
func stockShelves(ctx context.Context) error {
	wait := map[string][]string{"names": {"products,sessions,orders,queue:shipping"}, "wait": {"5m"}}
	err := store.Call(ctx, podtable.Request{Method: "GET", Path: []string{"tables"}, Parameters: wait, Wait: 5 * time.Minute}, nil)
	for _, name := range []string{"Kettle", "Mug", "Teapot"} {
		if _, failure := products.Put(ctx, product{name, 5}, podtable.IfRevision(0)); !errors.Is(failure, podtable.ErrPrecondition) {
			err = errors.Join(err, failure)
		}
	}
	return err
}

func cartIn(tx *podtable.Tx, id string) ([]string, error) {
	known, err := sessions.In(tx).Get(id)
	if errors.Is(err, podtable.ErrNotFound) {
		return nil, nil
	}
	return known.Cart, err
}

func addToCart(ctx context.Context, id, name string) error {
	return store.Transaction(ctx, func(tx *podtable.Tx) error {
		cart, err := cartIn(tx, id)
		if len(cart) >= cartSize {
			return fmt.Errorf("%w: the cart is full", errRefused)
		}
		sessions.In(tx).Put(session{id, append(cart, name)})
		return err
	})
}

// checkOut takes the stock, empties the cart and queues the order, all or nothing.
func checkOut(ctx context.Context, id string) error {
	return store.Transaction(ctx, func(tx *podtable.Tx) error {
		cart, err := cartIn(tx, id)
		shelves, other := products.In(tx).Query(podtable.Query{})
		if err != nil || other != nil || len(cart) == 0 {
			return errors.Join(err, other)
		}
		for _, name := range cart {
			at := slices.IndexFunc(shelves, func(it product) bool { return it.Name == name && it.Stock > 0 })
			if at < 0 {
				return fmt.Errorf("%w: %s is sold out", errRefused, name)
			}
			shelves[at].Stock--
			products.In(tx).Put(shelves[at])
		}
		placed := order{Session: id, Placed: time.Now(), Items: cart}
		orders.In(tx).Put(placed)
		shipping.AddIn(tx, placed)
		sessions.In(tx).Put(session{ID: id})
		return nil
	})
}

// ship runs in every pod, and each order goes to one of them.
func ship(ctx context.Context) error {
	return shipping.Work(ctx, 30*time.Second, func(job podtable.Delivery[order]) error {
		job.Body.ShippedBy = pod
		_, err := orders.Put(ctx, job.Body)
		return err
	})
}
