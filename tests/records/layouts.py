"""Small files in the layouts that agencies and models write. All names and values are made up."""
# ruff: noqa: E501

from typing import NamedTuple

import numpy as np

nan = np.nan


class Layout(NamedTuple):
    text: str
    start: str
    series: dict  # (variable, site): values
    unit: str = "mm"  # of the flow, if there is any
    name: str = "table.csv"


def _days(prefix, width=1):
    return [f"{prefix}{day:0{width}d}" for day in range(1, 32)]


_WATER_DATA = "x,y,time_series_id,monitoring_location_id,parameter_code,statistic_id,time,value,unit_of_measure\n"
_GRDC = "# GRDC-No.:  9900100\n# Station:  BRIDGE\n# Latitude (DD):  3.5\n# Longitude (DD):  -70.25\n# Unit of measure:  m³/s\n"
_DWD_HOURS = "".join(f"  77;200101{13 + hour // 24}{hour % 24:02d};  3;  0.5;  6;eor\n" for hour in range(1, 25))
_MEASURE = '"measure","dateTime","date","value","completeness","quality","qcode"\n' + "".join(
    f'"measures/abc-{{0}}-qualified","2001-01-{day}T09:00:00","2001-01-{day}","{day}.5","","Good",""\n'
    for day in (13, 14)
)
_HIDROWEB = "EstacaoCodigo;NivelConsistencia;Data;Maxima;{}\n" + "".join(
    f"9900100;2;01/{month}/{year};2,0;" + ";".join(["2,0"] * days + [""] * (31 - days)) + "\n"
    for month, year, days in (("11", 2000, 30), ("12", 2000, 31), ("01", 2001, 31), ("02", 2001, 28))
)

LAYOUTS = {
    "USGS Water Data": Layout(
        _WATER_DATA
        + "".join(
            f"-89.5,43.25,{series},USGS-09900100,{codes},2001-01-{day},{value},{unit}\n"
            for series, codes, day, value, unit in [
                ("old", "00060,00003", 13, 5, "ft^3/s"),
                ("new", "00060,00003", 14, 21.5, "ft^3/s"),
                ("new", "00060,00003", 13, 20.5, "ft^3/s"),
                ("peak", "00060,00001", 13, 99, "ft^3/s"),
                ("stage", "00065,00003", 13, 3.1, "ft"),
            ]
        ),
        "2001-01-13",
        {("flow", "09900100"): [20.5, 21.5]},
        "ft3/s",
    ),
    "RDB with two series": Layout(
        "agency_cd\tsite_no\tdatetime\t1_00060_00003\t2_00060_00003\t3_00065_00003\n5s\t15s\t20d\t14n\t14n\t14n\n"
        "USGS\t09900100\t2001-01-13\t10\t25\t2.5\nUSGS\t09900100\t2001-01-14\t\t26\t2.5\n",
        "2001-01-13",
        {("flow", "09900100"): [25, 26]},
        "ft3/s",
    ),
    "RDB, instantaneous": Layout(
        "agency_cd\tsite_no\tdatetime\ttz_cd\t12345_00060\t12345_00060_cd\n5s\t15s\t20d\t6s\t14n\t10s\n"
        + "".join(f"USGS\t09900100\t2001-01-13 {hour:02d}:00\tEST\t{hour}\tA\n" for hour in range(24)),
        "2001-01-13",
        {("flow", "09900100"): [11.5]},
        "ft3/s",
    ),
    "NOAA, with letters in the station": Layout(
        "STATION,DATE,PRCP\nUSS0001a01S,2001-01-13,0.00\nUSS0001a01S,2001-01-14,0.50\n",
        "2001-01-13",
        {("rain", "USS0001a01S"): [0, 12.7]},
    ),
    "ECA&D": Layout(
        "24-28 RR   : amount in 0.1 mm\n\nSTAID, SOUID,    DATE,   RR, Q_RR\n"
        "     9,   400,20010113,   15,    0\n     9,   400,20010114,  800,    1\n     9,   400,20010115,-9999,    9\n",
        "2001-01-13",
        {("rain", "9"): [1.5, nan, nan]},
    ),
    "KNMI gauge": Layout(
        "STN,YYYYMMDD,   RD,   SX,\n901,20010113,   15,  997,\n901,20010114,     ,     ,\n901,20010115,    0,    0,\n",
        "2001-01-13",
        {("rain", "901"): [1.5, nan, 0]},
    ),
    "KNMI weather station": Layout(
        "# STN,YYYYMMDD,   TG,    Q,   RH,  RHX, EV24\n\n  901,20010113,  -12,  300,   -1,   -1,    4\n"
        "  901,20010114,   20,  250,   32,   10,    3\n",
        "2001-01-13",
        {("rain", "901"): [0, 3.2], ("evap", "901"): [0.4, 0.3]},
    ),
    "DWD daily": Layout(
        "STATIONS_ID;MESS_DATUM;QN_6;  RS; RSF;SH_TAG;eor\n  77;20010113;  9;  2.5;  6;  0;eor\n"
        "  77;20010114;  9; -999;  0;  0;eor\n",
        "2001-01-13",
        {("rain", "77"): [2.5, nan]},
    ),
    "DWD hourly": Layout(
        "STATIONS_ID;MESS_DATUM;QN_8;  R1;WRTR;eor\n" + _DWD_HOURS, "2001-01-13", {("rain", "77"): [12]}
    ),
    "DWD monthly": Layout(
        "STATIONS_ID;MESS_DATUM_BEGINN;MESS_DATUM_ENDE;QN_6;MO_RR;MX_RS;eor\n77;20010101;20010131;9;61.5;9.0;eor\n"
        "77;20010201;20010228;9;40.0;8.0;eor\n",
        "2001-01-01",
        {("rain", "77"): [61.5, 40]},
    ),
    "Met Office": Layout(
        "Nowhere\nLocation: Lat 51.5 Lon -1.25, 63 metres amsl\n   yyyy  mm   tmax    tmin      af    rain     sun\n"
        "              degC    degC    days      mm   hours\n   2001   1    8.0*    ---     ---    61.5*    ---\n"
        "   2001   2    9.0    -1.0       3     ---    60.0#\n   2001   3    9.5     1.0       0    20.0    70.0#  "
        "Provisional\nSite Closed\n",
        "2001-01-01",
        {("rain", "table"): [61.5, nan, 20]},
    ),
    "NRFA rain": Layout(
        "file,timestamp,2002-01-01T10:00:00\nstation,id,99002\ndataType,id,cdr\ndataType,parameter,Rainfall\n"
        "dataType,units,mm\ndata,first,2001-01-13\n2001-01-13,1.5,2000\n2001-01-14,0.0,2000\n",
        "2001-01-13",
        {("rain", "99002"): [1.5, 0]},
    ),
    "GRDC daily": Layout(
        _GRDC + "YYYY-MM-DD;hh:mm; Original; Calculated; Flag\n2001-01-13;--:--;  2.500;  2.500; -999\n"
        "2001-01-14;--:--;  9.000;  9.000;   99\n",
        "2001-01-13",
        {("flow", "9900100"): [2.5, nan]},
        "m3/s",
    ),
    "GRDC monthly": Layout(
        _GRDC + "YYYY-MM-DD;hh:mm; Original; Calculated; Flag\n2001-01-00;--:--; -999.000;  2.500;  99\n"
        "2001-02-00;--:--; -999.000;  3.500; 100\n",
        "2001-01-01",
        {("flow", "9900100"): [2.5, 3.5]},
        "m3/s",
    ),
    "Water Data Online": Layout(
        '"#Station Name","A Creek"\n"#Station Number","999002"\n"#Parameter","Water Course Discharge"\n"#Unit","cumec"\n'
        "#Timestamp,Value,Quality Code,Interpolation Type\n2001-01-13T00:00:00.000+10:00,0.5,10,603\n"
        "2001-01-14T00:00:00.000+10:00,,-1,603\n",
        "2001-01-13",
        {("flow", "999002"): [0.5, nan]},
        "m3/s",
    ),
    "CAMELS forcing": Layout(
        " 41.00\n 90.00\n 700000\nYear Mnth Day Hr\tdayl(s)\tprcp(mm/day)\tswe(mm)\n2001 06 01 12\t50000.00\t1.50\t0.00\n"
        "2001 06 02 12\t50000.00\t0.00\t0.00\n",
        "2001-06-01",
        {("rain", "09900100"): [1.5, 0]},
        name="09900100_lump_cida_forcing_leap.txt",
    ),
    "CAMELS flow": Layout(
        "09900100 2001 06 01    12.00 A:e\n09900100 2001 06 02  -999.00 M\n",
        "2001-06-01",
        {("flow", "09900100"): [12, nan]},
        "ft3/s",
    ),
    "CAMELS-GB": Layout(
        "date,precipitation,pet,temperature,discharge_spec,discharge_vol,peti\n2001-06-01,1.5,2.5,9,0.4,3.5,2.7\n"
        "2001-06-02,0,2,9,0.3,3,2\n",
        "2001-06-01",
        {("rain", "99002"): [1.5, 0], ("evap", "99002"): [2.5, 2], ("flow", "99002"): [3.5, 3]},
        "m3/s",
        "CAMELS_GB_hydromet_timeseries_99002_19701001-20150930.csv",
    ),
    "Source": Layout(
        "File version,3\nMissing data value,-1\nEOM\nSimulation time,2001-01-13 - 2001-01-14\n"
        "Field,Units,RunName,Name,Site,ElementName\nEOC\n3\n4,ML.day^-1,Run,Gauge: Weir: Downstream Flow,Weir,"
        "Downstream Flow\n2,ML,Run,Storage: Dam: Storage Volume,Dam,Storage Volume\n"
        "7,ML,Run,Gauge: Weir: Downstream Flow Volume,Weir,Downstream Flow Volume\n"
        "Date,4>Weir>Downstream Flow,2>Dam>Storage Volume,7>Weir>Downstream Flow Volume\nEOH\n"
        "2001-01-13,5.5,900,5.5\n2001-01-14,-1,910,-1\n",
        "2001-01-13",
        {("flow", "Weir"): [5.5, nan]},
        "ML/d",
    ),
    "SWAT": Layout(
        "Station  top,foot,\nLati    10.5 10.6\nLong   100.0100.1\nElev     500  400\n2001013000.0101.5\n2001014-99.0002.0\n",
        "2001-01-13",
        {("rain", "top"): [0, nan], ("rain", "foot"): [101.5, 2]},
    ),
    "SWAT+": Layout(
        "top.pcp: a title\nnbyr tstep lat lon elev\n 1 0 10.5 100.0 500.0\n2001 13 1.500\n2001 14 -99.000\n",
        "2001-01-13",
        {("rain", "top"): [1.5, nan]},
        name="top.pcp",
    ),
    "ERA5 time series": Layout(
        "valid_time,t2m,tp,latitude,longitude\n"
        + "".join(f"2001-01-{13 + hour // 24} {hour % 24:02d}:00:00,280,0.0005,50,8\n" for hour in range(1, 25)),
        "2001-01-13",
        {("rain", "table"): [12]},
    ),
    "Water Survey of Canada": Layout(
        "Daily Discharge (m3/s) (PARAM = 1) and Daily Water Level (m) (PARAM = 2)\n ID,PARAM,Date,Value,SYM\n"
        "99ZZ001,1,2001/01/13,14.5,B\n99ZZ001,1,2001/01/14,15,\n99ZZ001,2,2001/01/13,1.25,\n99ZZ001,2,2001/01/14,1.5,\n",
        "2001-01-13",
        {("flow", "99ZZ001"): [14.5, 15]},
        "m3/s",
    ),
    "Environment Canada": Layout(
        "Longitude (x),Latitude (y),Station Name,Climate ID,Date/Time,Year,Month,Day,Max Temp (°C),Total Rain (mm),"
        "Total Snow (cm),Total Precip (mm),Total Precip Flag\n-75.5,45.5,TOWN,9900100,2001-01-13,2001,01,13,-2,1.0,2.0,3.0,\n"
        "-75.5,45.5,TOWN,9900100,2001-01-14,2001,01,14,-4,0.0,0.0,0.0,T\n",
        "2001-01-13",
        {("rain", "9900100"): [3, 0]},
    ),
    "Environment Agency": Layout(
        _MEASURE.format("flow-m-86400-m3s"), "2001-01-13", {("flow", "table"): [13.5, 14.5]}, "m3/s"
    ),
    "CDEC": Layout(
        "STATION_ID,DURATION,SENSOR_NUMBER,SENSOR_TYPE,DATE TIME,OBS DATE,VALUE,DATA_FLAG,UNITS\n"
        "ZZZ,D,76,INFLOW,20010113 0000,20010113 0000,950, ,CFS\nZZZ,D,76,INFLOW,20010114 0000,20010114 0000,---, ,CFS\n"
        "ZZZ,D,15,STORAGE,20010113 0000,20010113 0000,9500, ,AF\n",
        "2001-01-13",
        {("flow", "ZZZ"): [950, nan]},
        "ft3/s",
    ),
    "HidroWeb": Layout(_HIDROWEB.format(";".join(_days("Chuva", 2))), "2000-11-01", {("rain", "9900100"): [2] * 120}),
    "NASA POWER": Layout(
        "-BEGIN HEADER-\nDates (month/day/year): 01/13/2001 through 01/14/2001 in LST\nT2M  Temperature at 2 Meters (C)\n"
        "PRECTOTCORR  Precipitation Corrected (mm/day)\n-END HEADER-\nYEAR,DOY,T2M,PRECTOTCORR\n2001,13,20,1.5\n"
        "2001,14,21,-999\n",
        "2001-01-13",
        {("rain", "table"): [1.5, nan]},
    ),
    "Daymet": Layout(
        "Latitude: 44.5  Longitude: -71.5\nElevation: 405 meters\n\nyear,yday,dayl (s),prcp (mm/day),swe (kg/m^2),vp (Pa)\n"
        "2001.0,13.0,31000.5,8.5,85.0,490.0\n2001.0,14.0,31100.5,0.0,84.0,510.0\n",
        "2001-01-13",
        {("rain", "table"): [8.5, 0]},
    ),
    "SMHI": Layout(
        "Stationsnamn;Stationsnummer\nByn;99001\n\nParameternamn;Beskrivning;Enhet\nNederbördsmängd;summa;millimeter\n\n"
        "Tidsperiod (fr.o.m);Tidsperiod (t.o.m);Höjd (meter över havet);Latitud (decimalgrader);Longitud (decimalgrader)\n"
        "1951-01-01 00:00:00;1993-02-28 23:59:59;87.0;62.5;17.5\n1995-05-01 00:00:00;2001-01-31 23:59:59;45.0;62.5;17.5\n\n"
        "Från Datum Tid (UTC);Till Datum Tid (UTC);Representativt dygn;Nederbördsmängd;Kvalitet;;Tidsutsnitt:\n"
        "2001-01-13 06:00:01;2001-01-14 06:00:00;2001-01-13;2.0;G;;En not\n2001-01-14 06:00:01;2001-01-15 06:00:00;2001-01-14;0.5;G\n",
        "2001-01-13",
        {("rain", "table"): [2, 0.5]},
    ),
    "SNOTEL": Layout(
        "# A report\nDate,Snow Water Equivalent (in) Start of Day Values,Precipitation Accumulation (in) Start of Day "
        "Values,Air Temperature Average (degF),Precipitation Increment (in)\n2001-01-13,5.0,9.0,20,0.5\n2001-01-14,5.5,9.5,22,0.0\n",
        "2001-01-13",
        {("rain", "table"): [12.7, 0]},
    ),
    "Met Éireann": Layout(
        "Station Name: TOWN\n\ndate:  -  00 to 00 utc\nrain:  -  Precipitation Amount (mm)\n\ndate,ind,rain,ind,maxtp,smd_wd\n"
        "13-jan-2001,0,2.5,0,9.5,1.0\n14-jan-2001,0, ,0,8.5,0.0\n",
        "2001-01-13",
        {("rain", "table"): [2.5, nan]},
    ),
    "a column for each day": Layout(
        f"Year,Month,Total,{','.join(_days('D'))}\n2001,2,27{',1' * 27}{',888' * 4}\n2001,3,62{',2' * 31}\n",
        "2001-02-01",
        {("rain", "table"): [1] * 27 + [nan] + [2] * 31},
    ),
    "an unknown legend": Layout(
        "NS = rain in 0.1 mm\nZK = state of the ground\n\nstation,date,NS,ZK\n4,2001-01-13,15,7\n4,2001-01-14,0,2\n",
        "2001-01-13",
        {("rain", "4"): [1.5, 0]},
    ),
    "stage beside flow, in unknown words": Layout(
        "Päivä;korkeus (cm);virtaama (m3/s);lämpö (°C)\n13.01.2001;50;20;4\n14.01.2001;52;22,5;5\n",
        "2001-01-13",
        {("flow", "table"): [20, 22.5]},
        "m3/s",
    ),
    "Météo-France": Layout(
        "NUM_POSTE;NOM_USUEL;LAT;LON;ALTI;AAAAMMJJ;RR;QRR;TN;QTN\n99001001;VILLE;46.5;5.5;500;20010113;1.5;1;2.0;1\n"
        "99001001;VILLE;46.5;5.5;500;20010114;0.0;1;-2.0;1\n",
        "2001-01-13",
        {("rain", "99001001"): [1.5, 0]},
    ),
    "USGS codes saved from R": Layout(
        "site_no,Date,X_00060_00003,X_00060_00003_cd\n9900100,2001-01-13,15,A\n9900100,2001-01-14,16,A\n",
        "2001-01-13",
        {("flow", "09900100"): [15, 16]},
        "ft3/s",
    ),
    "sites between a number and their total": Layout(
        "date,nummer,Oakey,Dalby,Total\n2001-01-13,41073,1,2,3\n2001-01-14,41073,0,4,4\n2001-01-15,41073,0,0,0\n",
        "2001-01-13",
        {("rain", "Oakey"): [1, 0, 0], ("rain", "Dalby"): [2, 4, 0]},
    ),
    "one site beside its temperature": Layout(
        "date,Dalby,tmax\n2001-01-13,1.5,30\n2001-01-14,0,31\n", "2001-01-13", {("rain", "Dalby"): [1.5, 0]}
    ),
    "someone's own table with KNMI's names": Layout(
        "stn,yyyymmdd,rain,RH\n4,20010113,1.5,80\n4,20010114,0,60\n", "2001-01-13", {("rain", "4"): [1.5, 0]}
    ),
    "Caravan": Layout(
        "date,potential_evaporation_sum,streamflow,temperature_2m_mean,total_precipitation_sum\n"
        "2001-01-13,-0.25,0.5,4,1.5\n2001-01-14,1.5,0.25,5,0\n2001-01-15,2,0.25,5,0\n",
        "2001-01-13",
        {("rain", "table"): [1.5, 0, 0], ("evap", "table"): [0, 1.5, 2], ("flow", "table"): [0.5, 0.25, 0.25]},
        "mm/d",
    ),
    "words that qualify a variable": Layout(
        "date,areal rain,pot evap [mm]\n2001-01-13,1.5,2\n",
        "2001-01-13",
        {("rain", "table"): [1.5], ("evap", "table"): [2]},
    ),
    "units after a hash": Layout(
        "date,tmax,Q\n#,°C,m³/s\n13.01.2001,9,2\n14.01.2001,9,3\n", "2001-01-13", {("flow", "table"): [2, 3]}, "m3/s"
    ),
    "statistics beside the series": Layout(
        "date,flow (ML/d),,,\n2001-01-13,2,,,\n2001-01-14,3,,mean,3\n2001-01-15,4,,,\n",
        "2001-01-13",
        {("flow", "table"): [2, 3, 4]},
        "ML/d",
    ),
}

# Files that hold nothing for a record, or cannot be dated, and the cause that their refusal must name.
REFUSED = {
    "ECA&D temperature": ("STAID,SOUID,DATE,TG,Q_TG\n9,400,20010113,52,0\n9,400,20010114,40,0\n", "no rain.*TG"),
    "Water Data Online level": (
        LAYOUTS["Water Data Online"].text.replace("Discharge", "Level").replace("cumec", "m"),
        "Water Course Level",
    ),
    "NRFA peaks": (LAYOUTS["NRFA rain"].text.replace("cdr", "amax-flow"), "flood peaks"),
    "Environment Agency level": (_MEASURE.format("level-i-900-m"), "level"),
    "HidroWeb stage": (_HIDROWEB.format(";".join(_days("Cota", 2))), "Cota01"),
    "SMHI temperature": (LAYOUTS["SMHI"].text.replace("Nederbördsmängd", "Lufttemperatur"), "Lufttemperatur"),
    "DSSAT": ("@DATE  SRAD  TMAX  RAIN\n20001   5.5   9.0   0.5\n20002   5.0   8.0   0.0\n", "century"),
    "unknown quantities at a station": ("station,date,AB,CD\n4,2001-01-13,1,7\n4,2001-01-14,0,2\n", "'AB', 'CD'"),
    "weather in initials": ("date,TX,TN,NS\n2001-01-13,9,2,1\n2001-01-14,8,3,0\n", "which of 'NS'"),
    "a title of something else": ("Groundwater at our bores\ndate,A,B\n2001-01-13,9,2\n", "groundwater"),
    "a quantity named in the rows": ("date,what,value\n2001-01-13,water level,9\n2001-01-14,water level,8\n", "level"),
}
