"""A CAS server, django-cas-server with its test account: django_cas.py ADDRESS FOLDER SERVICES

SERVICES is the address that those which may use it begin with.
"""
import re
import sys

import django
from django.conf import settings

address, folder, services = sys.argv[1:]
settings.configure(
    SECRET_KEY="for tests only", ALLOWED_HOSTS=["127.0.0.1"], ROOT_URLCONF=__name__, STATIC_URL="/static/", USE_TZ=True,
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": f"{folder}/cas.db"}},
    INSTALLED_APPS=[f"django.contrib.{app}" for app in ("auth", "contenttypes", "sessions", "messages", "staticfiles")] + ["cas_server"],
    MIDDLEWARE=["django.contrib.sessions.middleware.SessionMiddleware", "django.contrib.messages.middleware.MessageMiddleware"],
    TEMPLATES=[{"BACKEND": "django.template.backends.django.DjangoTemplates", "APP_DIRS": True}],
    CAS_AUTH_CLASS="cas_server.auth.TestAuthUser", CAS_TEST_USER="carol", CAS_TEST_PASSWORD="correct horse",
    CAS_TEST_ATTRIBUTES={"email": "carol@campus.example", "nom": "Carol <O'Neil> & Zoë", "statut": ["staff", "member"]},
    CAS_NEW_VERSION_HTML_WARNING=False, CAS_NEW_VERSION_EMAIL_WARNING=False,  # these would ask the internet
)
django.setup()

from cas_server.models import ReplaceAttributName, ServicePattern  # noqa: E402
from django.core.management import call_command  # noqa: E402
from django.urls import include, path  # noqa: E402

urlpatterns = [path("cas/", include("cas_server.urls", namespace="cas_server"))]
call_command("migrate", verbosity=0)
hub = ServicePattern.objects.create(name="hub", pattern="^" + re.escape(services), single_log_out=True)
ReplaceAttributName.objects.create(name="*", service_pattern=hub)
call_command("runserver", address, "--noreload", "--nostatic")
