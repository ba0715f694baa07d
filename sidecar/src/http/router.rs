//! Finds a request's route.
//!
//! A `{name}` in a path matches one segment. Two are special: `{key}` matches all that are left, and `{action}` only an action.

use std::sync::LazyLock;

use http::Method;

use super::routes::{ROUTES, Route};

const ACTIONS: [&str; 3] = ["start", "stop", "restart"];
const PROBES: [&str; 3] = ["/healthz", "/readyz", "/metrics"];

pub enum Destination<'a> {
    /// With what its `{names}` have matched.
    Route(&'static Route, Vec<&'a str>),
    /// The path takes only these methods.
    WrongMethod(String),
    Unknown,
}

/// Each route, with the parts of its path.
static SPLIT: LazyLock<Vec<(&Route, Vec<&str>)>> =
    LazyLock::new(|| ROUTES.iter().map(|route| (route, route.path.split('/').skip(1).collect())).collect());

fn matched<'a>(parts: &[&str], segments: &[&'a str]) -> Option<Vec<&'a str>> {
    if parts.len() != segments.len() && parts.last() != Some(&"{key}") {
        return None;
    }
    let mut values = Vec::new();
    let mut segments = segments.iter();
    for &part in parts {
        let segment = *segments.next()?;
        match part {
            "{key}" => values.extend([segment].into_iter().chain(segments.by_ref().copied())),
            "{action}" if !ACTIONS.contains(&segment) => return None,
            _ if part.starts_with('{') => values.push(segment),
            _ if part != segment => return None,
            _ => {}
        }
    }
    segments.next().is_none().then_some(values)
}

pub fn find<'a>(method: &Method, segments: &[&'a str]) -> Destination<'a> {
    let method = if method == Method::HEAD { &Method::GET } else { method };
    let segments = match segments {
        // A row is posted to `rows/` too. For other methods, that is a key that is an empty string.
        ["v1", "tables", _, "rows", ""] if method == Method::POST => &segments[..4],
        _ => segments,
    };
    // Probes are asked in any way that a load balancer likes.
    let mut taking = SPLIT.iter().filter(|(route, _)| route.method == method || PROBES.contains(&route.path));
    if let Some((route, values)) = taking.find_map(|(route, parts)| Some((route, matched(parts, segments)?))) {
        return Destination::Route(route, values);
    }
    let others = SPLIT.iter().filter(|(_, parts)| matched(parts, segments).is_some());
    let allowed = others.map(|(route, _)| route.method.as_str()).collect::<Vec<_>>().join(", ");
    if allowed.is_empty() { Destination::Unknown } else { Destination::WrongMethod(allowed) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn destination(request: &str) -> String {
        let (method, path) = request.split_once(" /").unwrap();
        match find(&method.parse().unwrap(), &path.split('/').collect::<Vec<_>>()) {
            Destination::Route(route, values) => format!("{} {} {values:?}", route.method, route.path),
            Destination::WrongMethod(allowed) => format!("only {allowed}"),
            Destination::Unknown => "unknown".into(),
        }
    }

    #[test]
    fn no_route_hides_another() {
        for route in ROUTES {
            let declared = format!("{} {}", route.method, route.path);
            let found = destination(&declared.replace("{action}", "stop"));
            assert!(found.starts_with(&format!("{declared} [")), "{declared} goes to {found}");
        }
    }

    #[test]
    fn paths_at_the_edges_go_where_the_first_release_sent_them() {
        for (request, expected) in [
            ("HEAD /v1/tables/t/rows/a/b", r#"GET /v1/tables/{table}/rows/{key} ["t", "a", "b"]"#),
            ("GET /v1/tables/t/rows/", r#"GET /v1/tables/{table}/rows/{key} ["t", ""]"#),
            ("POST /v1/tables/t/rows/", r#"POST /v1/tables/{table}/rows ["t"]"#),
            ("POST /v1/tables/t/rows/a", "only GET, PUT, PATCH, DELETE"),
            ("POST /v1/events/e/plugins", "only GET, DELETE"),
            ("GET /v1/events/e/plugins/stop", r#"GET /v1/events/{event}/plugins/{plugin} ["e", "stop"]"#),
            ("POST /v1/events/e/pause", "unknown"),
            ("OPTIONS /healthz", "GET /healthz []"),
            ("GET /v1/status/", "unknown"),
        ] {
            assert_eq!(destination(request), expected, "{request}");
        }
    }
}
