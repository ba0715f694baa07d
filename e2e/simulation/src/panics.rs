//! Turns a panic anywhere in a run into that run's failure.
//!
//! Unwinding out of a host would panic again in Tokio's destructors, and so abort the process with all its other runs. So each run
//! has a thread of its own, which is left standing where it has panicked.

use std::cell::RefCell;
use std::sync::{Once, mpsc};

type Report = Box<dyn FnOnce(String)>;

thread_local!(static REPORT: RefCell<Option<Report>> = const { RefCell::new(None) });

/// Fails with the panic's message.
pub fn contained<T: Send + 'static>(run: impl FnOnce() -> T + Send + 'static) -> Result<T, String> {
    static HOOKED: Once = Once::new();
    HOOKED.call_once(|| {
        let usual = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            usual(panic);
            if let Some(report) = REPORT.take() {
                report(panic.to_string().replace('\n', " "));
                loop {
                    std::thread::park();
                }
            }
        }));
    });
    let (sender, ending) = mpsc::channel();
    std::thread::spawn(move || {
        let on_panic = sender.clone();
        REPORT.set(Some(Box::new(move |message| drop(on_panic.send(Err(message))))));
        sender.send(Ok(run())).ok();
    });
    ending.recv().unwrap()
}

#[test]
fn a_panic_is_a_failure_with_its_message() {
    assert_eq!(contained(|| 7), Ok(7));
    assert!(contained(|| panic!("planted")).is_err_and(|message| message.ends_with("planted")));
}
