//! The recording and the reporting of operating data.

use std::rc::Rc;
use std::sync::Arc;

use anyhow::Context;

use crate::clock::Clock;
use crate::config::Setting;
use crate::config::ops_data::OpsDataFlags;
use crate::config::storage::StorageFlags;
use crate::http::client::Client;
use crate::store::Store;
use crate::telemetry::metrics::Metrics;
use crate::ti::directory::Registration;
use crate::ti::ops_data::{Courier, Destination, Intake, Product, Recorder, Reporter, Service, Settings, Spool};

pub struct OpsData {
    pub courier: Rc<Courier>,
    /// Where this process reports itself.
    pub reporting: Option<(Arc<Intake>, Rc<Reporter>)>,
}

pub struct OpsDataSetup<'a> {
    pub flags: &'a OpsDataFlags,
    pub storage: &'a StorageFlags,
    /// Both are `None` for the registration service itself.
    pub service: Option<Service>,
    pub registration: Option<&'a Registration>,
    pub store: &'a Store,
    pub client: &'a Client,
    pub clock: &'a Clock,
    pub metrics: &'a Metrics,
}

impl OpsDataSetup<'_> {
    /// `None` if there is nobody to report to.
    pub async fn start(self) -> anyhow::Result<Option<OpsData>> {
        let Self { flags, storage, service, registration, store, client, clock, metrics } = self;
        let product = service.as_ref().map(|service| service.product);
        let (destination, reporting) = match (settings(flags), registration) {
            (Some(settings), _) => {
                let settings = Settings { product_type: settings.product_type.or(product), ..settings };
                let intake = Intake::new(store, clock, &settings);
                let reporter = Reporter::new(settings, intake.clone(), client, metrics).await?;
                reporter.start();
                (Destination::Own(intake.clone()), Some((intake, reporter)))
            }
            (None, Some(registration)) => (Destination::Registration(Box::new(registration.clone())), None),
            (None, None) => return Ok(None),
        };
        let spool = Spool::open(&storage.data_dir, flags.ops_data_max_waiting).context(Setting("data-dir"))?;
        let courier = Courier::new(Recorder::new(product, clock, metrics)?, spool, destination, service);
        courier.start();
        Ok(Some(OpsData { courier, reporting }))
    }
}

impl OpsData {
    /// After the last request.
    pub async fn stop(this: Option<Self>) {
        let Some(Self { courier, reporting }) = this else { return };
        courier.stop().await;
        if let Some((_, reporter)) = reporting {
            reporter.stop().await;
        }
    }
}

fn settings(flags: &OpsDataFlags) -> Option<Settings> {
    Some(Settings {
        url: flags.ops_data_url.clone()?,
        inventory_url: flags.inventory_url.clone(),
        ci_id: flags.ci_id.clone()?,
        interval: flags.ops_data_interval,
        disclosure_interval: flags.self_disclosure_interval,
        product: Product {
            type_version: flags.product_type_version.clone(),
            vendor_id: flags.product_vendor_id.clone(),
            code: flags.product_code.clone(),
            version: flags.product_version.clone(),
            vendor_name: flags.product_vendor_name.clone(),
            name: flags.product_name.clone(),
        },
        product_type: flags.product_type,
        max_waiting: flags.ops_data_max_waiting,
    })
}
