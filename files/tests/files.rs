#![cfg(test)]

use clap::Parser;
use podtable_files::{DataFile, Exporter, Format, Import, Reading, infer};
use podtable_model::Schema;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

const CLEAN: &str = "id,zip_code,name,price,active,seen\n1,01234,Zoë Müller,1234.5,true,2026-03-25T14:30:00Z\n2,00501,\"Ng, José\",0.25,false,2026-01-02T00:00:00Z\n";

#[derive(Parser)]
struct Flags {
    #[command(flatten)]
    reading: Reading,
}

fn schema(extra: &[Value]) -> Schema {
    let types = [
        ("id", "integer"),
        ("zip_code", "string"),
        ("name", "string"),
        ("price", "float"),
        ("active", "boolean"),
        ("seen", "timestamp"),
    ];
    let fields: Vec<Value> = types
        .iter()
        .map(|(name, kind)| json!({"name": name, "type": kind, "optional": *name != "id"}))
        .chain(extra.to_vec())
        .collect();
    serde_json::from_value(json!({"key": ["id"], "fields": fields})).unwrap()
}

fn open(bytes: &[u8], reading: Reading) -> Result<DataFile, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    DataFile::open(file.path(), reading).map_err(|error| error.to_string())
}

fn read_as(schema: &Schema, bytes: &[u8], reading: Reading) -> Result<Vec<String>, String> {
    let import =
        Import::new(open(bytes, reading)?, schema.clone(), &["Remark=".into()]).map_err(|error| error.to_string())?;
    let mut rows = Vec::new();
    let mut keep = |_, _: &[u8], json: &str| {
        rows.push(String::from_utf8(schema.new_row(json.as_bytes()).unwrap().json.to_vec()).unwrap());
    };
    let problems = import.check(&|| (), &mut keep).map_err(|error| error.to_string())?.problems;
    if problems.is_empty() { Ok(rows) } else { Err(problems.join("\n")) }
}

fn read(bytes: impl AsRef<[u8]>) -> Result<Vec<String>, String> {
    read_as(&schema(&[]), bytes.as_ref(), Reading::default())
}

#[test]
fn files_as_people_save_them_give_the_rows_of_a_clean_one() {
    let clean = read(CLEAN).unwrap();
    assert_eq!(
        clean[0],
        r#"{"id":1,"zip_code":"01234","name":"Zoë Müller","price":1234.5,"active":true,"seen":"2026-03-25T14:30:00Z"}"#
    );
    let texts = [
        format!("\u{feff}{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', "\n\n,,,,,\n  \n"),
        CLEAN.trim_end().to_owned(),
        format!("Customers, by id\nMarch\n\n{CLEAN}"),
        CLEAN.replace("id,zip_code,name", " ID ,Zip Code,NAME").replace('\n', ",,\n"),
        "sep=;\nid;zip_code;name;price;active;seen;Remark\n1;01234;Zoë Müller;1.234,5;WAHR;25.03.2026 14:30;x\n2;00501;Ng, José;0,25;FALSCH;2.1.2026\n".into(),
        "id\tzip_code\tname\tprice\tactive\tseen\n1.0\t01234\tZoë Müller\t1,234.5\tYes\t3/25/2026 2:30 PM\n 2 \t00501\tNg, José\t.25\tN\t1/2/2026\n".into(),
        CLEAN.replace("2026-03-25T14:30:00Z", "25/03/2026 14:30:00").replace("2026-01-02T00:00:00Z", "02/01/2026"),
        CLEAN.replace("2026-03-25T14:30:00Z", "\"March 25, 2026 14:30\"").replace("2026-01-02T00:00:00Z", "02-Jan-2026"),
        clean.join("\r\n\r\n"),
        serde_json::to_string_pretty(&serde_json::from_str::<Value>(&format!("[{}]", clean.join(","))).unwrap()).unwrap(),
        clean.join("\n").replace("\"id\":1", "\"ID\":\"1\"").replace("\"id\":2", "\"id\":2.0"),
    ];
    let utf16 = |bytes: fn(u16) -> [u8; 2], mark: &str| {
        format!("{mark}{CLEAN}").encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    let encoded = [
        utf16(u16::to_le_bytes, "\u{feff}"),
        utf16(u16::to_be_bytes, "\u{feff}"),
        utf16(u16::to_le_bytes, ""),
        encoding_rs::WINDOWS_1252.encode(CLEAN).0.to_vec(),
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain(encoded) {
        assert_eq!(read(&bytes).as_ref(), Ok(&clean), "{}", String::from_utf8_lossy(&bytes));
    }
}

#[test]
fn what_is_ambiguous_or_wrong_is_named_with_its_line() {
    for (text, expected) in [
        (
            "id,seen\r\n\r\n1,01/02/2026\r\n",
            "line 3: \"01/02/2026\" in \"seen\" could be 2026-01-02T00:00:00Z or 2026-02-01T00:00:00Z; give --date-order",
        ),
        ("id,seen\n1,13/02/2026\n2,02/13/2026\n3,01/02/2026", "line 4: \"01/02/2026\""),
        ("id,seen\n1,1/2/26", "four-digit year"),
        ("id;price\n1;1.234", "give --decimal"),
        ("id,price\n1,\"1,234\"", "give --decimal"),
        ("id\n1.23457E+15", "line 2: expected \"id\" to be an integer"),
        ("id,name\n1,\"a\nb\"\nx,c", "line 4: expected \"id\""),
        ("id,name\n1,\"a\n2,b\n", "line 2: a quote is not closed"),
        ("id,name\n1,a,b", "line 2: cell 3 has no name"),
        ("id,name\n1,a\n2,b\n1,c", "line 4: it has the same key, or the same values in a unique index, as line 2"),
        ("id,nmae\n1,a", "line 1: the table has no field \"nmae\""),
        ("id,name,Name\n1,a,b", "two columns"),
        ("{\"id\":1}\n{\"id\":2,\"name\":3}", "line 2: expected \"name\" to be a string"),
        ("[{\"id\":1},\n{\"id\":2}", "ends before its array"),
        ("{\"id\":1}\n{\"id\":2\n", "line 2: the row does not end"),
        ("", "empty"),
        ("id,name\n1,\"Bob\n2,Cy\n3,\"Al\"", "line 2: text follows a closing quote"),
        ("id, name\n1, \"Ada\"", "line 2: a space stands before"),
        ("id\tname\n1.000\ta", "could be 1.000 or 1000"),
    ] {
        let problem = read(text).unwrap_err();
        assert!(problem.contains(expected), "{text:?}: {problem}");
    }
    let polish = encoding_rs::WINDOWS_1250.encode("id,name\n1,Łódź żółć gęślą\n").0;
    assert!(read(&polish).unwrap_err().contains("--encoding windows-1250"));
    let reading = Reading { encoding: Some("windows-1250".into()), ..Reading::default() };
    assert!(read_as(&schema(&[]), &polish, reading).unwrap()[0].contains("Łódź"));
}

#[test]
fn a_value_too_long_for_an_index_is_a_bad_row() {
    let mut table = schema(&[]);
    table.indexes = serde_json::from_value(json!([{"name": "by-name", "fields": ["name"]}])).unwrap();
    let long = "x".repeat(9_000);
    let file = format!("id,name,zip_code\n1,Ann,{long}\n2,{long},1\n");
    let problem = read_as(&table, file.as_bytes(), Reading::default()).unwrap_err();
    assert!(problem.starts_with("line 3: index \"by-name\": the key has"), "{problem}");
}

#[test]
fn a_lone_column_is_not_split_and_a_generated_key_is_not_overwritten() {
    let table = || {
        let fields = json!([{"name": "id", "type": "integer"}, {"name": "name", "type": "string"}]);
        serde_json::from_value::<Schema>(json!({"key": ["id"], "autoIncrement": true, "fields": fields})).unwrap()
    };
    let rows = read_as(&table(), b"name\na;b\nc;\n", Reading::default()).unwrap();
    assert_eq!(rows, [r#"{"name":"a;b"}"#, r#"{"name":"c;"}"#]);
    let problem = read_as(&table(), b"id,name\n,Ann\n1,Bob\n", Reading::default()).unwrap_err();
    assert!(problem.contains("line 3: its key could be the one that line 2 is given"), "{problem}");
}

#[test]
fn a_table_is_inferred_from_all_rows() {
    let text = "Orders\n\nNo.,Zip Code,Größe,paid,when,tags\n1,01234,1,yes,2026-01-02,[1]\n2,12345,1.5,no,N/A,\n";
    let manifest = infer(&mut open(text.as_bytes(), Reading::default()).unwrap(), "orders", "shop").unwrap();
    let expected = r#"  key: ["no"]
  fields:
    - {name: "no", type: integer}
    - {name: zip_code, type: string}
    - {name: gr_e, type: float}  # import with --column "Größe=gr_e"
    - {name: paid, type: boolean}
    - {name: when, type: timestamp, optional: true}
    - {name: tags, type: list, optional: true}
"#;
    assert!(manifest.ends_with(expected), "{manifest}");
    assert!(infer(&mut open(b"a\nx\nx\n", Reading::default()).unwrap(), "t", "s").unwrap().contains("autoIncrement"));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn an_export_is_safe_in_a_spreadsheet_and_imports_to_the_same_rows(
        cells in prop::collection::vec((prop::option::of("['=+@ \t\r\n\",;é0-]{0,4}|null|N/A|'?\\\\N"), prop::option::of(-1e6..1e6), any::<i64>()), 0..6)
    ) {
        let extra = [json!({"name": "note", "type": "string", "optional": true, "default": "d"}), json!({"name": "more", "type": "any"})];
        let schema = schema(&extra);
        let row = |(text, price, id): &(Option<String>, Option<f64>, i64)| {
            let price = price.map(|price| (price * 1e3).round() / 1e3);
            let mut row = json!({"id": id, "name": text, "note": text, "price": price, "more": [text], "seen": "2026-01-02T03:04:05.60+01:00"});
            // A cell cannot tell null from absent.
            row.as_object_mut().unwrap().retain(|name, value| name == "note" || !value.is_null());
            String::from_utf8(schema.row(row.to_string().as_bytes(), None).unwrap().json.to_vec()).unwrap()
        };
        let rows: Vec<String> = cells.iter().map(row).collect();
        for format in [Format::Jsonl, Format::Json, Format::Csv, Format::Tsv] {
            let mut bytes = Vec::new();
            let mut exporter = Exporter::new(schema.clone(), format, &mut bytes).unwrap();
            rows.iter().for_each(|row| exporter.row(row).unwrap());
            exporter.finish().unwrap();
            let back = read_as(&schema, &bytes, Reading { format: Some(format), ..Reading::default() }).unwrap();
            prop_assert_eq!(&back, &rows);
            for record in csv::Reader::from_reader(&bytes[..]).records().filter(|_| format == Format::Csv) {
                prop_assert!(!record.unwrap()[2].trim_start().starts_with(['=', '+', '-', '@']));
            }
        }
    }

    #[test]
    fn no_file_causes_a_panic(edits in prop::collection::vec((0..CLEAN.len(), any::<u8>()), 1..6)) {
        let mut bytes = CLEAN.as_bytes().to_vec();
        edits.into_iter().for_each(|(at, byte)| bytes[at] = byte);
        prop_assert!(read(&bytes).map_or_else(|problem| !problem.is_empty(), |rows| rows.len() <= 8));
    }

    #[test]
    fn an_amount_is_the_same_however_it_is_dressed(cents in 1..100_000_000_u64, dress in 0..6_usize) {
        let plain = format!("{}.{:02}", cents / 100, cents % 100);
        let dressed = ["(#)", "#-", "-$#", "$-#", "(€ #)", "−# EUR"][dress].replace('#', &plain);
        prop_assert_eq!(read(format!("id,price\n1,{dressed}")).unwrap(), [format!(r#"{{"id":1,"price":-{plain}}}"#)]);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 300, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn fuzz_a_cell_is_a_value_of_its_field_or_is_refused_with_its_line(cell in "([-−+()$€%., e]|[0-9]{1,12}|EUR|inf){1,6}") {
        let flags = ["", "--percent=fraction", "--date-numbers=excel", "--date-numbers=unix", "--time-zone=Asia/Tokyo"];
        let reading = Flags::parse_from(flags.into_iter().filter(|flag| *flag != flags[2 + cell.len() % 2])).reading;
        for field in ["price", "seen"] {
            let outcome = read_as(&schema(&[]), format!("id,{field}\n1,\"{cell}\"").as_bytes(), reading.clone());
            // Text that is no JSON would be the reader's fault, not the file's.
            prop_assert!(outcome.as_ref().map_or_else(|why| why.starts_with("line 2: ") && !why.contains("JSON"), |rows| rows.len() == 1), "{outcome:?}");
        }
    }
}
