module webshop

go 1.24

require podtable.io/podtable v0.0.0

replace podtable.io/podtable => ../../clients/go
