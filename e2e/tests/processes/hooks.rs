use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;

use podtable_e2e::{Dev, Reply, Sidecar, manifest, store_manifest, until_true};
use serde_json::{Value, json};

fn register(sidecar: &Sidecar, name: &str, plugin: Value) -> Reply {
    sidecar.put(&format!("/v1/events/e/plugins/{name}"), plugin)
}

/// Appends its name to the data.
fn appending(name: &str, mut plugin: Value) -> Value {
    plugin["expression"] = format!("data + '{name}'").into();
    plugin
}

fn raise(sidecar: &Sidecar) -> Value {
    sidecar.post("/v1/events/e", json!({"data": "", "private": {"user": 7}})).ok()["data"].take()
}

fn states(sidecar: &Sidecar, parameters: &str) -> String {
    let plugins = sidecar.get(&format!("/v1/plugins?{parameters}")).ok()["plugins"].take();
    let state = |plugin: &Value| format!("{}:{}", plugin["name"].as_str().unwrap(), plugin["state"].as_str().unwrap());
    plugins.as_array().unwrap().iter().map(state).collect::<Vec<_>>().join(" ")
}

#[test]
fn plugins_run_by_priority_name_and_dependency() {
    let dev = Dev::start(&store_manifest(""), 1, 1);
    let sidecar = &dev.sidecars[0];
    assert_eq!(raise(sidecar), "");
    for (name, plugin) in [
        ("c", json!({"priority": -1, "extension": "x"})),
        ("b", json!({})),
        ("a", json!({})),
        ("d", json!({"priority": -2, "dependsOn": ["e"], "extension": "x"})),
    ] {
        register(sidecar, name, appending(name, plugin)).ok();
    }
    assert_eq!((raise(sidecar), states(sidecar, "extension=x")), (json!("cab"), "d:held c:started".into()));
    let cycle = register(sidecar, "e", appending("e", json!({"dependsOn": ["d"]})));
    assert!(cycle.status == 422 && cycle.text.contains("cycle, which holds up d, e"), "{cycle:?}");
    register(sidecar, "e", appending("e", json!({"state": "Registered"}))).ok();
    assert_eq!(states(sidecar, "event=e"), "c:started a:started b:started e:registered d:held");
    sidecar.post("/v1/events/e/plugins/e/start", "").ok();
    assert_eq!(raise(sidecar), "cabed");

    register(sidecar, "b", json!({"expression": "data + string(private.user)", "haltWhen": "data.endsWith('7')"})).ok();
    let halted = sidecar.post("/v1/events/e", json!({"data": ">", "private": {"user": 7}, "return": "input"})).ok();
    assert_eq!(
        (&halted["data"], &halted["halted"], &halted["haltedBy"], raise(sidecar)),
        (&json!(">"), &json!(true), &json!("b"), json!("ca7"))
    );
    assert!(
        sidecar
            .post("/v1/events/e", json!({"data": 1}))
            .problem(502, "plugin_failed")
            .contains(r#"the plugin "c" failed"#)
    );

    sidecar.post("/v1/events/e/stop", "").ok();
    sidecar.post("/v1/events/e/plugins/a/restart", "").ok();
    assert_eq!((raise(sidecar), sidecar.get("/v1/events/e/plugins/a").ok()["starts"].take()), (json!("a"), json!(2)));
    sidecar.delete("/v1/events/e/plugins/a").ok();
    sidecar.post("/v1/events/e/plugins/a/stop", "").problem(404, "not_found");
    sidecar.delete("/v1/events/e/plugins").ok();
    assert_eq!(states(sidecar, ""), "");
    register(sidecar, "a", json!({"expresion": "1"})).problem(400, "malformed");
}

#[test]
fn a_plugin_that_is_stopped_through_one_pod_stops_in_all() {
    let hook =
        |text: &str| store_manifest("") + &manifest("EventHook", "a", &format!(r#"event: e, expression: "'{text}'""#));
    let dev = Dev::start(&hook("ran"), 3, 3);
    let await_everywhere =
        |data: &str| dev.sidecars.iter().for_each(|sidecar| until_true(data, || raise(sidecar) == data));
    await_everywhere("ran");
    let revision = dev.sidecars[0].post("/v1/events/e/plugins/a/stop", "").ok()["revision"].take();
    for sidecar in &dev.sidecars {
        assert_eq!(sidecar.post(&format!("/v1/events/e?after={revision}"), json!({"data": ""})).ok()["data"], "");
    }
    dev.wipe(&dev.member("sidecar-2"));
    dev.converge();
    assert_eq!(states(&dev.sidecars[2], ""), "a:stopped");
    dev.sidecars[1].delete("/v1/events/e/plugins/a").problem(409, "conflict");
    dev.apply(&hook("edited"));
    await_everywhere("edited");
    dev.apply(&store_manifest(""));
    await_everywhere("");
}

/// A plugin in the pod, whose path says what it does. Returns its port.
fn serve_plugin() -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let answer = |mut stream: BufReader<std::net::TcpStream>| {
        let head: Vec<String> =
            stream.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
        let mut body =
            vec![0; head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok()).unwrap()];
        stream.read_exact(&mut body).unwrap();
        let event: Value = serde_json::from_slice(&body).unwrap();
        let (status, text) = match head[0].split(' ').nth(1).unwrap() {
            "/echo" => ("200 OK", json!({"data": event, "private": "changed"}).to_string()),
            "/halt" => ("200 OK", json!({"halt": true}).to_string()),
            "/moved" => ("307 Moved\r\nlocation: /echo", String::new()),
            "/huge" => ("200 OK", json!({"data": "x".repeat(3 << 20)}).to_string()),
            _ => return drop(stream.read(&mut [0])),
        };
        write!(
            stream.get_mut(),
            "HTTP/1.1 {status}\r\nconnection: close\r\ncontent-length: {}\r\n\r\n{text}",
            text.len()
        )
        .ok();
    };
    std::thread::spawn(move || listener.incoming().for_each(|stream| answer(BufReader::new(stream.unwrap()))));
    port
}

#[test]
fn a_plugin_over_http_stays_in_the_pod_and_within_its_time() {
    let dev = Dev::start(&store_manifest(""), 1, 1);
    let sidecar = &dev.sidecars[0];
    let port = serve_plugin();
    let calling = |path: &str, timeout: &str| json!({"http": {"port": port, "path": path}, "timeout": timeout});
    register(sidecar, "a", calling("/echo", "20s")).ok();
    register(sidecar, "b", json!({"expression": "[data.event, data.private.user, private.user]"})).ok();
    register(sidecar, "c", calling("/halt", "20s")).ok();
    register(sidecar, "d", json!({"expression": "'too late'"})).ok();
    assert_eq!(raise(sidecar), json!(["e", 7, 7]));

    sidecar.delete("/v1/events/e/plugins").ok();
    let own_port: u16 = sidecar.url.rsplit(':').next().unwrap().parse().unwrap();
    for (mut plugin, fault) in [
        (calling("/moved", "20s"), "307"),
        (calling("/huge", "20s"), "limit"),
        (calling("/silent", "200ms"), "did not answer within 200ms"),
        (json!({"http": {"port": own_port, "path": "/v1/events/e"}, "timeout": "20s"}), "403"),
        (json!({"http": {"service": "plans", "port": port, "path": "/"}}), "only on Kubernetes"),
    ] {
        register(sidecar, "a", plugin.clone()).ok();
        let detail = sidecar.post("/v1/events/e", "").problem(502, "plugin_failed");
        assert!(detail.contains(fault), "{detail}");
        plugin["failurePolicy"] = "Ignore".into();
        register(sidecar, "a", plugin).ok();
        let passed = sidecar.post("/v1/events/e", json!({"data": 1})).ok();
        assert_eq!((&passed["data"], &passed["ignored"][0]["plugin"]), (&json!(1), &json!("a")));
    }
    for (http, fault) in [
        (json!({"service": "127.0.0.1", "port": port, "path": "/"}), "http.service"),
        (json!({"service": "plans.other", "port": port, "path": "/"}), "http.service"),
        (json!({"port": port, "path": "@localhost/"}), "http.path"),
        (json!({"host": "localhost", "port": port, "path": "/"}), r#"no field \"host\""#),
    ] {
        let refusal = register(sidecar, "a", json!({"http": http}));
        assert!(refusal.status / 100 == 4 && refusal.text.contains(fault), "{refusal:?}");
    }
}
