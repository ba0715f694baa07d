//! The view that readers are given.
//!
//! A view's trees are shared with the next, and whatever the writer changes of them it copies first. That is needless for a view that
//! nobody holds, as is usual between two requests on one thread. So the writer can take the view out, and readers wait for the next.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::RwLock;

use crate::tables::view::View;

const PUT_BACK: &str = "whoever takes the view out puts one back";

pub(crate) struct Published {
    view: RwLock<Option<Arc<View>>>,
    count: AtomicU64,
}

impl Published {
    pub fn new(view: View) -> Published {
        Published { view: RwLock::new(Some(Arc::new(view))), count: AtomicU64::new(0) }
    }

    pub fn get(&self) -> Arc<View> {
        self.view.read().clone().expect(PUT_BACK)
    }

    /// Of the views that have been published.
    pub fn count(&self) -> u64 {
        self.count.load(Ordering::Acquire)
    }

    /// Returns the one before.
    pub fn replace(&self, view: View) -> Arc<View> {
        let replaced = self.view.write().replace(Arc::new(view));
        self.count.fetch_add(1, Ordering::Release);
        replaced.expect(PUT_BACK)
    }

    /// `change` must be brief, and must not ask for the view.
    pub fn change_in_place<T>(&self, change: impl FnOnce(View) -> (View, T)) -> T {
        let mut published = self.view.write();
        let (view, output) = change(Arc::unwrap_or_clone(published.take().expect(PUT_BACK)));
        *published = Some(Arc::new(view));
        self.count.fetch_add(1, Ordering::Release);
        output
    }
}
