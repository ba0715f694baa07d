#![cfg(test)]

use podtable_model::{Code, Filter, Result, Schema};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

fn schema() -> Schema {
    let optional = |name: &str, kind: &str| json!({"name": name, "type": kind, "optional": true});
    let fields = [
        json!({"name": "id", "type": "integer"}),
        optional("name", "string"),
        optional("age", "integer"),
        optional("price", "float"),
        optional("seen", "timestamp"),
        optional("tags", "list"),
        optional("extra", "any"),
    ];
    serde_json::from_value(json!({"key": ["id"], "fields": fields})).unwrap()
}

fn holds(source: &str, row: &Value) -> Result<bool> {
    let schema = schema();
    let row = row.to_string();
    Filter::new(&schema, None, Some(source))?.accepts(&schema, &schema.values(row.as_bytes())?)
}

#[test]
fn conditions_see_typed_fields() {
    let row = json!({"id": i64::MAX, "name": "Ada", "price": 2, "seen": "2026-01-01T01:00:00+01:00", "tags": ["a", "b"], "extra": {"n": 3}});
    for (source, expected) in [
        ("row.id == 9223372036854775807", true),
        ("row.id == 9223372036854775806", false),
        ("row.id % 2 == 1 && row.extra.n + 1 == 4", true),
        ("row.name.startsWith('A') && row.name.matches('^A.a$') && size(row.name) == 3", true),
        ("row.price > 1 && row.price < 2.5 && row.price == 2", true),
        ("row.seen == timestamp('2026-01-01T00:00:00Z')", true),
        ("'b' in row.tags && row.tags.exists(t, t == 'a') && row.tags.map(t, t + t)[1] == 'bb'", true),
        (
            "row.tags.filter(t, t > 'a').size() == 1 && row.tags.exists_one(t, t == 'a') && !row.tags.all(t, t == 'a')",
            true,
        ),
        ("row['name'] == 'Ada'", true),
        ("has(row.name) && !has(row.age) && row.age == null && has(row.extra.n)", true),
        ("row.age > 3", false),
        ("row.age > 3 || row.name == 'Ada'", true),
        ("row.extra.missing == 1", false),
        ("row.age.years != 1", false),
        ("row.price != 2 || !(row.price in [1, 2]) || row.extra.n != 3.0 || !('n' in row.extra)", false),
    ] {
        assert_eq!(holds(source, &row), Ok(expected), "{source}");
    }
}

#[test]
fn wrong_conditions_name_the_cause() {
    let row = json!({"id": 1, "name": "Ada"});
    for (source, fault) in [
        ("row.nmae == 'Ada'", "no field \"nmae\""),
        ("name == 'Ada'", "a field is written row.name"),
        ("row.name ==", "Syntax error"),
        ("", "\"where\""),
        ("row.id", "expected a boolean"),
        ("row.name > 3", "for the row with key 1"),
        ("row.id / 0 == 1", "for the row with key 1"),
        ("shout(row.name)", "shout"),
        ("timestamp(0).getHours('Europe/Atlantis') == 1", "time zone"),
        ("row.name.first == false", "for the row with key 1"),
        ("row.name.matches('(')", "unclosed group"),
        ("Thing{a: 1} == 1", "message literals"),
    ] {
        let detail = holds(source, &row).unwrap_err().detail;
        assert!(detail.contains(fault), "{source}: {detail}");
    }
}

#[test]
fn costly_conditions_are_stopped() {
    let row = json!({"id": 1, "name": "x".repeat(100_000), "tags": (0..5_000).collect::<Vec<_>>()});
    let doubling = format!("[row.name]{}.size() > 0", ".map(a, a + a + a + a)".repeat(12));
    for (source, code) in [
        ("row.tags.all(a, row.tags.all(b, row.tags.all(c, true)))".to_owned(), Code::OverBudget),
        ("row.tags.all(a, row.tags.all(b, true) || true)".to_owned(), Code::OverBudget),
        ("row.tags.all(a, !'x'.matches('y' + 'z'))".to_owned(), Code::OverBudget),
        ("row.name.replace('', row.name) == ''".to_owned(), Code::OverBudget),
        (doubling, Code::OverBudget),
        (format!("{}1{} == 1", "(".repeat(2_000), ")".repeat(2_000)), Code::TooLarge),
        (format!("{}1 == 1", "1+".repeat(2_000)), Code::TooLarge),
        (format!("row.extra{}", ".a".repeat(2_000)), Code::TooLarge),
        (" ".repeat(5_000), Code::TooLarge),
    ] {
        assert_eq!(holds(&source, &row).map_err(|error| error.code()), Err(code), "{source:.80}");
    }
}

#[test]
fn a_missing_value_spoils_only_what_depends_on_it() {
    let row = json!({"id": 1, "tags": [{"sku": "a"}, {"qty": 5}], "extra": {"n": null}});
    for (source, expected) in [
        ("row.tags.exists(i, i.qty > 1)", true),
        ("!row.tags.all(i, i.qty < 1)", true),
        ("row.tags.all(i, i.qty > 1)", false),
        ("row.extra.n > 1", false),
        ("!(row.extra.n > 1)", false),
        ("row.extra.?deep.er.orValue(7) == 7 && row.?age.orValue(2) == 2 && !row.tags[?9].hasValue()", true),
    ] {
        assert_eq!(holds(source, &row), Ok(expected), "{source}");
    }
}

#[test]
fn the_functions_give_what_kubernetes_users_expect() {
    for source in [
        "size('Zoë') == 3 && 'Zoë'.charAt(2) == 'ë' && 'ëaëa'.indexOf('a', 2) == 3 && 'ëaëa'.lastIndexOf('ë', 1) == 0",
        "'a b c'.split(' ') == ['a', 'b', 'c'] && 'a b c'.split(' ', 2) == ['a', 'b c'] && 'ab'.split('') == ['a', 'b']",
        "' Ab '.trim().lowerAscii() == 'ab' && 'ab'.upperAscii().reverse() == 'BA' && 'tacocat'.substring(4) == 'cat'",
        "'aaa'.replace('a', 'b', 2) == 'bba' && ['a', 'b'].join('-') == 'a-b' && 'tacocat'.substring(0, 4) == 'taco'",
        "'%s has %d, %.1f%%'.format(['Ada', 2, 0.25 * 10.0]) == 'Ada has 2, 2.5%'",
        r"'a1b22'.find('[0-9]+') == '1' && 'a1b22'.findAll(r'\d+') == ['1', '22'] && '\u00e9\n' == '\xe9\012'",
        "[3, 1, 2].sort() == [1, 2, 3] && [1, 2].isSorted() && [1, 2].sum() == 3 && [2, 1].min() == 1",
        "[1, 2, 1].distinct() == [1, 2] && [[1], [2, 3]].flatten().slice(1, 3) == [2, 3] && [1, 2].last().orValue(0) == 2",
        "[1, 2, 3].map(x, x > 1, x * 2) == [4, 6] && {'b': 1, 'a': 2}.map(k, k) == ['b', 'a']",
        "{'a': 1, 'b': 2} == {'b': 2, 'a': 1.0} && 9007199254740993 > 9007199254740992.0 && -9223372036854775808 < 0u",
        "int('42') == 42 && int(2.9) == 2 && double('1e3') == 1000 && string(1.5) == '1.5' && bool('true')",
        "type(1) == int && type('') == string && string(base64.decode(base64.encode(b'hi'))) == 'hi'",
        "math.greatest(1, 2.5) == 2.5 && math.least([3, 2]) == 2 && math.abs(-1) == 1 && math.round(1.5) == 2",
        "string(timestamp(86400) + duration('1h30m')) == '1970-01-02T01:30:00Z' && int(timestamp(5)) == 5",
        "timestamp(0).getHours('+02:00') == 2 && timestamp(0).getDayOfWeek() == 4 && duration('2h').getMinutes() == 120",
    ] {
        assert_eq!(holds(source, &json!({"id": 1})), Ok(true), "{source}");
    }
}

fn integer_source() -> impl Strategy<Value = String> {
    let leaf = prop_oneof![0..9i64, Just(i64::MAX)].prop_map(|integer| integer.to_string());
    leaf.prop_recursive(4, 24, 3, |inner| {
        let operator = |operators: &'static [&'static str]| proptest::sample::select(operators);
        let three = (inner.clone(), inner.clone(), inner);
        prop_oneof![
            (three.clone(), operator(&["+", "-", "*", "/", "%"]), operator(&["+", "-", "*"]))
                .prop_map(|((a, b, c), one, other)| format!("{a} {one} {b} {other} ({c})")),
            (three.clone(), operator(&["<", "<=", "==", "!=", ">"]), operator(&["&&", "||"]))
                .prop_map(|((a, b, c), order, logic)| format!("({a} {order} {b} {logic} {c} > 4 ? {b} : {c})")),
            three.prop_map(|(a, b, c)| format!("size([{a}, {b}].filter(x, x > {c}))")),
        ]
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::with_cases(200) })]

    #[test]
    fn results_agree_with_the_cel_crate(source in integer_source()) {
        let theirs = cel::Program::compile(&source).unwrap().execute(&cel::Context::default());
        if let Ok(cel::Value::Int(expected)) = theirs {
            prop_assert_eq!(holds(&format!("({source}) == {expected}"), &json!({"id": 1})), Ok(true));
        } else {
            assert!(holds(&format!("({source}) == 0"), &json!({"id": 1})).is_err());
        }
    }

    #[test]
    fn no_source_causes_a_panic(source in r#"(row\.name|\.split|\.format|\.substring|[-+*/%!?:.,()\[\]{}'"\\]|0x|1e|[0-9éubr ]){0,14}"#) {
        let outcome = holds(&source, &json!({"id": 1, "name": "é%"})).map_err(|error| error.code());
        prop_assert!(matches!(outcome, Ok(_) | Err(Code::Malformed | Code::SchemaMismatch)));
    }
}
