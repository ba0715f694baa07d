//! People's files through the real commands: each gives the rows that it means, or a message with the flag that settles it.

use podtable_e2e::{Dev, table_manifest};

use crate::command_line::{expect, shell};

const SALES: &str =
    "type: OrderedSet, key: [id], fields: [{name: id, type: string}, {name: note, type: string, optional: true},
  {name: amount, type: float, optional: true}, {name: at, type: timestamp, optional: true}]";

struct Files(Dev);

impl Files {
    fn new() -> Files {
        Files(Dev::start(&table_manifest("sales", SALES), 1, 1))
    }

    fn save(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.0.folder.path().join(name), content).unwrap();
    }

    /// Checks the values of `field` as they are stored, with `-` for none, and gives what the import has said.
    #[track_caller]
    fn reads(&self, name: &str, content: &str, flags: &str, field: &str, expected: &str) -> String {
        self.save(name, content);
        let sidecar = &self.0.sidecars[0];
        sidecar.post("/v1/tables/sales/clear", "").ok();
        let (code, said) = shell(&self.0, &format!("podtable import sales {name} {flags}"));
        assert_eq!(code, 0, "{content:?}: {said}");
        let rows = sidecar.all_rows("sales").unwrap();
        let values: Vec<String> =
            rows.iter().map(|row| row.get(field).map_or("-".into(), ToString::to_string)).collect();
        assert_eq!(values.join(" "), expected, "{content:?}");
        said
    }

    #[track_caller]
    fn asks(&self, name: &str, content: &str, flags: &str, question: &str) {
        self.save(name, content);
        expect(&self.0, &format!("podtable import sales {name} {flags}"), 4, question);
    }
}

#[test]
fn times_are_read_in_a_named_zone() {
    let files = Files::new();
    let chicago = "--time-zone America/Chicago";
    let noons = "id,at\na,2026-01-15 12:00\nb,2026-07-15 12:00\nc,2026-07-15 12:00+02:00\n";
    let expected = r#""2026-01-15T18:00:00Z" "2026-07-15T17:00:00Z" "2026-07-15T12:00:00+02:00""#;
    files.reads("a.csv", noons, chicago, "at", expected);
    for (time, cause, earlier, later) in [
        ("2026-11-01 01:30", "came twice", "2026-11-01T06:30:00Z", "2026-11-01T07:30:00Z"),
        ("2026-03-08 02:30", "never came", "2026-03-08T07:30:00Z", "2026-03-08T08:30:00Z"),
    ] {
        let file = format!("id,at\na,{time}\n");
        files.asks("a.csv", &file, chicago, &format!("line 2: {time:?} in \"at\" {cause}"));
        files.reads("a.csv", &file, &format!("{chicago} --clock-change earlier"), "at", &format!("{earlier:?}"));
        files.reads("a.csv", &file, &format!("{chicago} --clock-change later"), "at", &format!("{later:?}"));
    }
    expect(&files.0, "podtable import sales a.csv --time-zone Chicago", 2, "such as America/Chicago");
}

#[test]
fn an_apostrophe_is_not_taken_off_in_silence() {
    let files = Files::new();
    let file = "id,note\na,'tis\nb,'+A7\n";
    let said = files.reads("a.csv", file, "", "note", r#""'tis" "+A7""#);
    assert!(said.contains("first on line 3; --keep-apostrophes keeps it"), "{said}");
    files.reads("a.csv", file, "--keep-apostrophes", "note", r#""'tis" "'+A7""#);
}

#[test]
fn the_delimiter_is_found_or_asked_for() {
    let files = Files::new();
    files.reads("a.tsv", "id,note\na,x\n", "", "note", r#""x""#);
    files.reads("a.tsv", "id\na,b\n", "", "id", r#""a,b""#);
    files.reads("a.csv", "sep=~\r\nid~note\r\na~x,y\r\n", "", "note", r#""x,y""#);
    files.asks("a.csv", "id~note\na~x\n", "", "give --delimiter '~'");
    expect(&files.0, "podtable infer a.csv", 4, "give --delimiter '~'");
    files.reads("a.csv", "id~note\na~x\n", "--delimiter '~'", "note", r#""x""#);
    files.reads("a.csv", "id\tnote\na\tx\n", r"--delimiter '\t'", "note", r#""x""#);
    files.asks("a.csv", "id;note\na;x\n", "--delimiter , --ignore-extra-columns", "no column is for a field");
}

#[test]
fn integers_are_inferred_as_spreadsheets_write_them() {
    let files = Files::new();
    for (file, expected) in [
        (
            "name,id,count,price\nAda,1.0,\"1,200\",5.00\nBo,2.0,7,$6\n",
            "  key: [id]\n  fields:\n    - {name: name, type: string}\n    - {name: id, type: integer}\n    - {name: count, type: integer}\n    - {name: price, type: float}\n",
        ),
        ("id,count\n1,\"1,200\"\n", "{name: count, type: integer}  # import with --decimal .\n"),
        ("id;count;kg\n1;1.200;0,5\n", "{name: count, type: integer}\n    - {name: kg, type: float}\n"),
        (
            "id,kg,area,note\n1,1.200,(555),\\N\n",
            "{name: kg, type: float}\n    - {name: area, type: string}\n    - {name: note, type: string, optional: true}  # import with --null '\\N'\n",
        ),
        ("a,b,c\n(01234),$6,\"1,200\"\n123,€7,1200\n", "{name: a, type: string}\n    - {name: b, type: string}\n"),
        ("c\n\"1,200\"\n1200\n", "autoIncrement: true"),
        ("id,kg\n1,2\n2,#DIV/0!\n3,4\n", "Most of \"kg\" are numbers, but line 3 has none"),
        ("{\"id\": 1.0}\n{\"id\": 2.0}\n", "  key: [id]\n  fields:\n    - {name: id, type: integer}\n"),
    ] {
        files.save("stock", file);
        expect(&files.0, "podtable infer stock", 0, expected);
    }
    files.save("stock.csv", "id,count\n1.0,\"1,200\"\n2.0,7\n");
    expect(&files.0, "podtable infer stock.csv --store shop > new && mv new stock.yaml", 0, "");
    files.0.sidecars[0].get("/v1/tables/stock?wait=60s").ok();
    expect(&files.0, "podtable import stock stock.csv && podtable get stock 1 -o json", 0, r#"{"id":1,"count":1200}"#);
}

#[test]
fn empty_and_binary_files_are_refused() {
    let files = Files::new();
    files.asks("a.json", "", "", "the file is empty");
    files.asks("a.json", " \r\n", "", "the file is empty");
    // Both are what an empty table is exported as.
    for (name, content) in [("a.json", "[]"), ("a.jsonl", "")] {
        assert!(files.reads(name, content, "", "id", "").contains("The file has no rows."));
    }
    let database = b"SQLite format 3\0\x10\0\x01\x01\nrow\nrow\n";
    let picture = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\n\xff\xfe";
    let noise: Vec<u8> = (1..2_000_u32).map(|at| (at * at % 251) as u8).filter(|byte| *byte != 0).collect();
    for binary in [&database[..], picture, &noise] {
        files.save("binary", binary);
        expect(&files.0, "podtable infer binary", 4, "this is not a text file");
    }
}

#[test]
fn amounts_and_dates_are_read_as_spreadsheets_show_them() {
    let files = Files::new();
    files.reads("a.csv", "id,amount\na,(7.5)\nb,7.5-\nc,$5\nd,\"($1,200.50)\"\n", "", "amount", "-7.5 -7.5 5 -1200.5");
    files.reads("a.csv", "id;amount\na;-1.200,5 €\n", "", "amount", "-1200.5");
    files.asks("a.csv", "id,amount\na,1.200 €\nb,950 €\n", "", "could be 1.200 or 1200; give --decimal");
    let mixed = "id,amount\na,$5\nb,€6\n";
    files.asks("a.csv", mixed, "", "line 3: \"€6\" in \"amount\" is not in $, as others are; give --ignore-currency");
    files.reads("a.csv", mixed, "--ignore-currency", "amount", "5 6");
    let shares = "id,amount\na,7.5%\nb,120 %\n";
    files.asks("a.csv", shares, "", "could be 0.075 or 7.5; give --percent");
    files.reads("a.csv", shares, "--percent fraction", "amount", "0.075 1.2");
    files.reads("a.csv", shares, "--percent number", "amount", "7.5 120");

    files.asks("a.csv", "id,at\na,46023\n", "", "\"46023\" in \"at\" is a number; give --date-numbers");
    files.asks("a.jsonl", r#"{"id": "a", "at": 1767225600}"#, "", "give --date-numbers");
    for (number, meaning, expected) in [
        ("46023.6041666667", "excel", "2026-01-01T14:30:00Z"),
        ("46023.5", "excel --time-zone America/Chicago", "2026-01-01T18:00:00Z"),
        ("\"46,023\"", "excel --decimal .", "2026-01-01T00:00:00Z"),
        ("44561", "excel-1904", "2026-01-01T00:00:00Z"),
        ("1767225600", "unix --time-zone America/Chicago", "2026-01-01T00:00:00Z"),
        ("1767225600123", "unix-ms", "2026-01-01T00:00:00.123Z"),
        ("20260101", "yyyymmdd", "2026-01-01T00:00:00Z"),
    ] {
        let flags = format!("--date-numbers {meaning}");
        files.reads("a.csv", &format!("id,at\na,{number}\n"), &flags, "at", &format!("{expected:?}"));
    }
}

#[test]
fn totals_and_further_columns_can_be_left_out() {
    let files = Files::new();
    let totals = "id,amount\na,1.5\nb,2\nTotal,3.5\n";
    files.asks("a.csv", totals, "", "line 4: this is a row of totals; give --skip-last 1");
    expect(&files.0, "podtable infer a.csv", 4, "give --skip-last 1");
    files.reads("a.csv", totals, "--skip-last 1", "amount", "1.5 2");
    files.reads("a.csv", totals, "--skip-last 0", "amount", "3.5 1.5 2");
    let said = files.reads("a.csv", "id,amount\na,1\ntotal,9\n", "", "amount", "1 9");
    assert!(said.contains("Line 3 is read as a row"), "{said}");
    files.asks("a.csv", "id,amount\na,1\nb,2\nTOTAL (2 rows),3\nMade by a program,\n", "", "give --skip-last 2");
    let footer = "id,amount\na,1\n\nPrinted,today\nPage,1 of 1\n";
    files.asks("a.csv", footer, "", "give --skip-last 2");
    files.reads("a.csv", footer, "--skip-last 2", "amount", "1");
    files.asks("a.json", r#"[{"id": "a"}, {"id": "b"}]"#, "--skip-last 1", "a part of a line");

    for further in ["id,amount\na,1,check this\n", ",id,amount\n0,a,1\n", "id,amount,Remark\na,1,x\n"] {
        files.asks("a.csv", further, "", "--ignore-extra-columns");
        files.reads("a.csv", further, "--ignore-extra-columns", "amount", "1");
    }
    expect(&files.0, "podtable import sales a.csv --ignore-extra-columns", 0, "The column \"Remark\" is left out.");
}

#[test]
fn no_value_is_told_from_text() {
    let files = Files::new();
    files.reads("a.csv", "id,note\na,\"\"\nb,\nc,\"\\N\"\n", "", "note", r#""" - "\\N""#);
    let all_quoted = "\"id\",\"note\"\n\"a\",\"\"\n";
    assert!(files.reads("a.csv", all_quoted, "", "note", "-").contains("--null '' makes it the empty string"));
    files.reads("a.csv", all_quoted, "--null ''", "note", r#""""#);

    files.reads("a.csv", &format!("{all_quoted}\"b\",\n"), "", "note", r#""" -"#);

    let said = files.reads("a.tsv", "id\tnote\tamount\na\t\\N\t1\nb\t\t\\N\n", "", "note", r#"- """#);
    assert!(said.contains("an empty cell is read as the empty string, first on line 3"), "{said}");
    let unsure = "id\tnote\na\t\\N\n";
    files.asks("a.tsv", unsure, "", r"give --null '\N' if it is");
    files.reads("a.tsv", unsure, r"--null '\N'", "note", "-");
    files.reads("a.tsv", unsure, "--null ''", "note", r#""\\N""#);
    files.reads("a.csv", "id,note\na,NULL\nb,\"NULL\"\n", "--null NULL", "note", r#"- "NULL""#);
}

#[test]
fn a_manifest_means_what_it_would_to_kubectl() {
    let dev = Dev::start(&table_manifest("sales", &SALES.replace("true", "yes")), 1, 1);
    expect(&dev, "podtable put sales id=a -o json", 0, r#"{"id":"a"}"#);
    std::fs::write(dev.folder.path().join("points"), table_manifest("points", &SALES.replace("note", "y"))).unwrap();
    let refusal = "spec.fields[1].name: expected type string, got true; YAML reads y, n, yes";
    expect(&dev, "timeout 60 podtable dev -f points --data other --console-port 0", 1, refusal);
}
