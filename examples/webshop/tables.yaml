apiVersion: podtable.io/v1alpha1
kind: TableStore
metadata: {name: shop}
---
apiVersion: podtable.io/v1alpha1
kind: ReplicatedTable
metadata: {name: products}
spec:
  store: shop
  key: [name]
  fields:
    - {name: name, type: string}
    - {name: stock, type: integer}
---
apiVersion: podtable.io/v1alpha1
kind: ReplicatedTable
metadata: {name: sessions}
spec:
  store: shop
  key: [id]
  ttl: 24h
  fields:
    - {name: id, type: string}
    - {name: cart, type: list, items: string, optional: true}
---
apiVersion: podtable.io/v1alpha1
kind: ReplicatedTable
metadata: {name: orders}
spec:
  store: shop
  type: OrderedSet
  key: [session, placed]
  ttl: 24h
  fields:
    - {name: session, type: string}
    - {name: placed, type: timestamp}
    - {name: items, type: list, items: string}
    - {name: shippedBy, type: string, optional: true}
---
apiVersion: podtable.io/v1alpha1
kind: ReplicatedQueue
metadata: {name: shipping}
spec:
  store: shop
  maxDeliveries: 5
