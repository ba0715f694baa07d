module podtable.io/podtable

go 1.24
