// net/http on loopback, with its own clients. Each request fetches a page of a catalogue as JSON.
package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
)

const (
	products          = 150_000
	pageLength        = 20
	clients           = 4
	requestsPerClient = 7000
)

type product struct {
	Name       string
	Price      int
	Attributes map[string]string
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func browse(server *httptest.Server, client int) (total int) {
	for request := 0; request < requestsPerClient; request++ {
		var page []map[string]any
		first := (request*clients + client) * pageLength % products
		response, err := server.Client().Get(server.URL + "/?first=" + strconv.Itoa(first))

		check(err)
		check(json.NewDecoder(response.Body).Decode(&page))
		check(response.Body.Close())
		for _, product := range page {
			total += int(product["Price"].(float64))
		}
	}
	return total
}

func main() {
	var catalogue []*product

	for i := 0; i < products; i++ {
		number := strconv.Itoa(i)
		catalogue = append(catalogue,
			&product{"product " + number, i % 997, map[string]string{"code": number, "colour": "blue"}})
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		first, err := strconv.Atoi(r.FormValue("first"))
		check(err)
		check(json.NewEncoder(w).Encode(catalogue[first : first+pageLength]))
	}))
	defer server.Close()
	server.Client().Transport.(*http.Transport).MaxIdleConnsPerHost = clients

	totals, total := make(chan int), 0
	for client := 0; client < clients; client++ {
		go func(client int) { totals <- browse(server, client) }(client)
	}
	for client := 0; client < clients; client++ {
		total += <-totals
	}
	fmt.Println(total)
}
