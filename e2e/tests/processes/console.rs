//! Sets a store up, and has `console.cjs` use the console in Chromium. Screenshots go to `dist/screenshots/`.

use std::process::Command;

use podtable_e2e::{
    Dev, REPOSITORY, Running, Sidecar, free_ports, isolated, manifest, outcome, people, podtable, split, until,
    until_true,
};
use reqwest::Method;
use serde_json::json;

use crate::USERS;

#[test]
fn the_console_works_in_a_browser() {
    isolated(|network| {
        let others = split::available("carts", "")
            + &manifest("ReplicatedQueue", "emails", "maxDeliveries: 1")
            + &manifest("ReplicatedTopic", "orders", "");
        let manifests = |people: &str| format!("{USERS}{others}---\n{people}");
        let dev = Dev::start(&manifests(people::FIRST), 3, 3);
        let sidecar = &dev.sidecars[0];
        let island = &dev.sidecars[2];
        sidecar
            .put_all(
                "users",
                (1..=120).map(|id| json!({"id": id, "email": format!("user{id}@example.com"), "logins": id * 7 % 31})),
            )
            .ok();
        sidecar.post("/v1/topics/orders/messages", json!({"body": {"total": 30}, "tags": ["eu"]})).ok();
        sidecar
            .post("/v1/queues/emails/messages", json!({"messages": [{"body": "<b>bounced</b>"}, {"body": "welcome"}]}))
            .ok();
        sidecar.post("/v1/queues/emails/take", json!({"visibilityTimeout": "1ms"})).ok();
        people::load(sidecar, 500);
        sidecar.post(people::ROWS, json!({"id": "x", "name": "Mononym", "email": "x@example.com"})).ok();
        dev.apply(&manifests(people::SECOND));
        people::await_phase(sidecar, 2, "Blocked");

        network.cut_off(&dev, &["sidecar-2"]);
        island.put("/v1/tables/carts/rows/1", json!({"text": "<i>two mugs</i>", "count": 2})).tentative();
        std::thread::sleep(std::time::Duration::from_millis(250));
        sidecar.put("/v1/tables/carts/rows/1", json!({"text": "a teapot", "count": 2})).ok();
        network.heal();
        until_true("the conflict", || sidecar.conflicts("carts").len() == 1);
        network.cut_off(&dev, &["sidecar-2"]);

        let port = free_ports(2);
        let theme = dev.folder.path().join("theme.css");
        std::fs::write(&theme, ":root { --accent: rgb(1, 2, 3); }").unwrap();
        let _consoles = [(sidecar, port, None), (island, port + 1, Some(&theme))].map(|(sidecar, port, theme)| {
            let mut command = podtable();
            command
                .args(["console", "--url", &sidecar.url, &format!("--port={port}")])
                .args(theme.map(|path| format!("--theme={}", path.display())));
            let process = Running::quietly(&mut command);
            let console = Sidecar::new(format!("http://127.0.0.1:{port}"));
            until("the console", || console.get("/v1/status").success());
            for (name, value) in [("host", "example.com"), ("origin", "http://example.com")] {
                assert_eq!(
                    console
                        .request(Method::POST, "/v1/tables/users/clear")
                        .header(name, value)
                        .send()
                        .unwrap()
                        .status(),
                    403
                );
            }
            process
        });
        let mut browser = Command::new(format!("{REPOSITORY}/scripts/node"));
        browser.arg("e2e/tests/processes/console.cjs").arg(port.to_string()).current_dir(REPOSITORY);
        outcome(&mut browser).unwrap_or_else(|said| panic!("{said}"));
    });
}
